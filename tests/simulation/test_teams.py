"""--fair-among, --teams and --half-life on the command line."""

import io
import json

import pandas as pd
import pytest
from support import CASES, ROOT

from simulator._readers import read_trace
from soroush_cs._config.teams.file import read_outline

ACCOUNTS, SAMPLES = CASES / "slurm_accounts", ROOT / "traces"
ASSOC = "Account|ParentName|User|Share|GrpTRES\n"


def table(*groups, header="team,user"):
    """Each group is so many jobs of an hour on one GPU, and their cells."""
    return f"gpus,hours,{header}\n" + "".join(f"1,1,{cells}\n" * count for count, cells in groups)


@pytest.fixture
def shares(cli, write):
    """Each team's share when `allocate` is given these jobs, and what it prints besides."""

    def run(jobs, *flags, gpus="v100=12"):
        result = cli("allocate", write(jobs, "jobs.csv"), "--gpus", gpus, *flags, "--json")
        assert result.code == 0, result.err
        teams = json.loads(result.out)["teams"]
        return {name: round(team["share"], 4) for name, team in teams.items() if team["jobs"]}, result.err

    return run


def test_users_and_teams_and_then_jobs(shares):
    jobs = table((20, "a,x"), (5, "a,y"), (9, "b,x"))
    assert shares(jobs, "--fair-among", "users")[0] == {"x": 7, "y": 5}
    assert shares(jobs, "--fair-among", "teams")[0] == {"a": 6, "a/x": 3, "a/y": 3, "b": 6, "b/x": 6}


def test_jobs_without_a_team_count_as_one_more(shares):
    got, err = shares(table((20, "a,"), (20, ","), (20, "n/a,")), "--fair-among", "teams")
    assert (got, "40 jobs had no team" in err) == ({"a": 6}, True)


def test_a_log_without_teams_goes_by_its_users_and_says_so(shares, write):
    jobs = table((20, "x"), (20, "y"), header="user")
    got, err = shares(jobs, "--fair-among", "teams")
    assert (got, "names no teams, so each user is one" in err) == ({"x": 6, "y": 6}, True)
    assert shares(jobs, "--teams", write("teams: {x: {weight: 3}}"))[0] == {"x": 9, "y": 3}


@pytest.mark.parametrize(
    "tree",
    [
        "version: 1\nteams:\n  A:\n    Quota: {Tesla_V100: 4}\n    order: FIFO\n"
        "  b:\n    limit: {all: 3, h100: 0}\n  c:\n",
        json.dumps({"teams": {"A": {"quota": 4, "order": "fifo"}, "b": {"limit": 3}, "c": None}}, indent="\t"),
    ],
)
def test_a_tree_in_yaml_or_json(shares, write, tree):
    got, _ = shares(table((20, "a,x"), (20, "b,x"), (20, "c,")), "--teams", write(tree), gpus="v100=15")
    assert got == {"A": 8, "b": 3, "b/x": 3, "c": 4}


@pytest.mark.parametrize("name", ["b/v", "v"])
def test_a_user_has_settings_within_a_team(shares, write, name):
    tree = write(json.dumps({"teams": {"b": {"teams": {name: {"limit": 2}}}}}))
    assert shares(table((20, "b,v"), (20, "b,w")), "--teams", tree)[0] == {"b": 12, name: 2, "b/w": 10}


@pytest.mark.parametrize(
    ("tree", "flags", "idle"),
    [
        ({"b": {"limit": 8, "teams": {"b/v": {"limit": 1}}}}, ("--fair-among", "users"), "b, b/v"),
        ({"b": {"teams": {"b/vv": {"limit": 1}}}}, (), "b/vv"),
        ({"b": {}, "v": {"limit": 1}, "no jobs this month": {"limit": 1}}, (), "v"),
    ],
)
def test_settings_that_apply_to_no_job_are_named(shares, write, tree, flags, idle):
    err = shares(table((20, "b,v"), (20, "b,w")), "--teams", write(json.dumps({"teams": tree})), *flags)[1]
    assert f"apply to no job: {idle}." in err


def test_a_users_entry_may_spell_the_team_as_the_log_does(shares, write):
    tree = write("teams: {b: {teams: {B/v: {limit: 1}}}}")
    assert shares(table((20, "B,v"), (20, "B,w")), "--teams", tree)[0]["B/v"] == 1


def test_slurms_limits_by_partition_and_by_two_names_of_a_type(shares, write):
    rows = "a|root|||1|gres/gpu:v100=4,gres/gpu:v100-32gb=1\na||u|cpu|1|gres/gpu=0\na||u|gpu|1|gres/gpu=8\n"
    tree = write("Account|ParentName|User|Partition|Share|GrpTRES\n" + rows)
    assert shares(table((20, "a,u")), "--teams", tree)[0] == {"a": 5, "a/u": 5}


def test_a_user_whom_the_file_lacks_has_the_weight_1_in_an_account_with_the_share_parent(shares, write):
    tree = write(ASSOC + "p|root||parent|\np||u|5|\nb|root||6|\n")
    got, _ = shares(table((20, "p,u"), (20, "p,new"), (20, "b,x")), "--teams", tree)
    assert (got["p/u"], got["p/new"], got["b"]) == (5, 1, 6)


def test_a_user_cannot_stand_outside_their_team_and_its_limit(cli, write):
    tree = write("teams:\n  b: {limit: 2}\n  b/v: {weight: 2}\n")
    result = cli("allocate", write(table((20, "b,v")), "jobs.csv"), "--gpus", "v100=8", "--teams", tree)
    assert result.code == 2
    assert "line 3: 'b/v' is the user 'v' in the team 'b', so it belongs in that team's `teams`" in result.err


@pytest.mark.parametrize("name", ["sacctmgr-tree-P.txt", "sshare-P.txt"])
def test_slurms_own_trees(shares, name):
    jobs = table(*((20, cells) for cells in ("nlp,alice", "nlp,bob", "vision,alice", "teaching,carol", "teaching,new")))
    got, err = shares(jobs, "--teams", ACCOUNTS / name)
    expected = {"research": 9, "nlp": 3, "nlp/alice": 1.5, "nlp/bob": 1.5, "vision": 6, "vision/alice": 6}
    assert got == expected | {"teaching": 3, "teaching/carol": 1.5, "teaching/new": 1.5}
    assert "had the share `parent`: teaching/carol" in err


def test_a_listing_that_does_not_show_the_tree_is_read_flat_with_a_warning(shares):
    got, err = shares(
        table((20, "nlp,bob"), (20, "vision,alice"), (20, "root,root")), "--teams", ACCOUNTS / "sacctmgr-assoc-P.txt"
    )
    assert got == {"root/root": 3, "nlp": 3, "nlp/bob": 3, "vision": 6, "vision/alice": 6}
    assert "warning:" in err
    assert "there are no users in research. Use: sacctmgr -P show assoc format=" in err


def test_slurms_limits_and_odd_shares(write):
    rows = "root|||1|\nb|a||3|cpu=8,gres/gpu=1K,gres/gpu:a100=2\n"
    rows += "a|root||parent|\nc|root||0|\nb||u|parent|\nb||v|40|gres/gpu=0\n"
    outline = read_outline(write(ASSOC + rows))
    assert outline.teams().to_dict() == {
        "b": {
            "weight": 3,
            "limit": {"all": 1024, "a100": 2},
            "teams": {"b/u": {"weight": 40}, "b/v": {"weight": 40, "limit": 0}},
        },
        "a": {},
        "c": {"weight": 1e-6},
    }
    assert all(words in " ".join(outline.notes) for words in ("not GrpTRES of cpu", "A share of 0", "`parent`: a, b/u"))


def test_several_clusters_and_partitions(write):
    rows = "one|a|||2\none|a|u|gpu|5\none|a|u|cpu|7\ntwo|a|||9\n"
    outline = read_outline(write("Cluster|Account|User|Partition|Share\n" + rows))
    assert outline.teams().to_dict() == {"a": {"weight": 2, "teams": {"a/u": {"weight": 5}}}}
    assert "only the first was read" in outline.warnings[0]
    assert "a row for each partition" in outline.notes[0]


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        ("teams:\n  a: {teams: {b: {}}}\n  b: {}\n", "line 3: team 'b' is in the tree twice"),
        ("teams:\n  a: {}\n  a: {}\n", "line 3: the key 'a' is given twice"),
        ("teams:\n  a:\n    weight: -2\n", "line 3, teams.a.weight: must be a number above 0, not '-2'"),
        ("teams:\n  a: {quota: 5, limit: 4}\n", "line 2: team 'a': its quota of 5 is above its limit of 4"),
        ("teams:\n  a: {limit: 2.5}\n", "teams.a.limit: must be a whole number"),
        ("teams:\n  a: {order: lifo}\n", "teams.a.order: must be fair or fifo"),
        (
            "teams:\n  a: {limit: {v10: 1}}\n",
            "line 2: team 'a': limit names the GPU type 'v10', but the cluster's are v100",
        ),
        ("teams:\n  b: {}\n", "jobs.csv, line 2, team: the team 'a' is not in"),
        ("a: {weight: 2}\n", "must have its tree under the key `teams`"),
        (ASSOC + "a|root||-1|\n", "line 2, Share: must be a whole number of at least 0, or parent, for 'a'"),
        (ASSOC + "a|root||1.000|\n", "line 2, Share: must be a whole number"),
        (ASSOC + "a|root||1|\nA|root||2|\n", "line 3: 'a' is in the tree twice"),
        (ASSOC + "a|b||1|\nb|a||parent|\n", "is below itself"),
        (ASSOC + "a|root||1|gres/gpu=many\n", "line 2, GrpTRES: must look like gres/gpu=8"),
        (ASSOC + "a|root|1\n", "line 2: has 3 fields, but line 1 has 5"),
        (
            "   Account       User     Share\n---------- ---------- ---------\n         a                    1\n",
            "Export it with",
        ),
    ],
)
def test_a_bad_tree_gets_one_message(refusal, write, tree, message):
    assert message in refusal(
        "--trace", write(table((1, "a,x")), "jobs.csv"), "--gpus", "v100=8", "--teams", write(tree)
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--fair-among", "users", "--policy", "gavel"), "--policy: gavel cannot be fair among teams"),
        (("--fair-among", "users", "--policy", "soroush_cs.gavel:GavelPolicy"), "is not told of teams"),
        (("--fair-among", "jobs", "--teams", SAMPLES / "teams.yaml"), "cannot go with --fair-among jobs"),
        (("--half-life", 60), "needs --fair-among or --teams"),
        (("--fair-among", "users", "--trace", SAMPLES / "gavel.trace"), "names no user for any job"),
        (("--user-count", 3, "--trace", SAMPLES / "jobs.csv"), "--user-count describes generated jobs"),
        (("allocate", SAMPLES / "problem.yaml", "--fair-among", "users"), "needs --gpus or --cluster"),
        (("tune", "--fair-among", "users", "--policy", "gb"), "can try: exact, eb, aw"),
    ],
)
def test_flags_that_do_not_go_together(refusal, flags, message):
    assert message in refusal(*flags)


@pytest.mark.parametrize(("name", "team"), [("sacct.txt", "lab"), ("helios.csv", "vcLab"), ("philly.json", "103959")])
def test_the_logs_teams(name, team):
    assert read_trace(SAMPLES / name).jobs.team[0] == team


@pytest.mark.parametrize("flags", [(), ("--policy", "eb"), ("--mechanism", "gavel")])
def test_flooding_gains_nothing_in_a_replay(simulate, write, flags):
    trace = write("gpus,hours,user\n" + "1,30,flood\n" * 60 + "1,30,other\n" * 4)
    summary, jobs = simulate("--trace", trace, "--gpus", "v100=6", "--fair-among", "users", *flags)
    slack = 0.5 if "gavel" in flags else 0.03  # Gavel's mechanism gives every waiting job a turn after each allocation.
    assert jobs.finish_s[60:].mean() == pytest.approx(40 * 3600, rel=slack)
    assert summary["teams"]["other"]["gpu_hours"] == pytest.approx(120)


def test_a_job_that_is_wider_than_a_limit_is_skipped(simulate, write):
    trace, tree = (
        write("gpus,hours,team\n4,1,b\n2,1,b\n"),
        write("teams: {a: {limit: 3, teams: {b: {limit: 9}}}}", "t.yaml"),
    )
    summary, jobs = simulate("--trace", trace, "--gpus", "v100=8", "--teams", tree)
    assert summary["skipped_jobs"] == [{"job_id": "0", "reason": "it needs 4 GPUs, and the limit of team 'a' is 3"}]
    assert (jobs.columns[14], jobs.team.tolist()) == ("team", ["b", "b"])


def test_quotas_beyond_the_cluster_are_pointed_out_once(cli):
    result = cli("--jobs", 20, "--gpus", "v100=3", "--teams", SAMPLES / "teams.yaml")
    assert (result.code, result.err.count("quotas add up to 4 GPUs, and the cluster has 3")) == (0, 1)


def test_the_report_has_each_teams_gpus_and_figures(simulate, write, tmp_path):
    summary, jobs = simulate(
        "--trace", write(table((6, "<b>$x$,u"), (1, "b,v"))), "--gpus", "v100=2", "--fair-among", "teams"
    )
    team, own = summary["teams"]["<b>$x$"], jobs[:6]
    figures = (6, 6, (own.start_s - own.arrival_s).mean(), own.jct_s.mean())
    assert (team["jobs"], team["gpu_hours"], team["mean_wait_s"], team["mean_jct_s"]) == pytest.approx(figures)
    page = (tmp_path / "out" / "report.html").read_text()
    assert all(text in page for text in ("By team", "The GPUs of b over time", "&lt;b&gt;$x$/u"))
    assert "<b>" not in page


def test_allocate_says_what_stops_each_team(cli, write, tmp_path):
    jobs = write(table((9, "vision,"), (1, "speech,"), (9, "students,")), "now.csv")
    out = cli("allocate", jobs, "--gpus", "v100=20", "--teams", SAMPLES / "teams.yaml", "--out", tmp_path).out
    assert "students" in next(line for line in out.splitlines() if line.endswith("its limit"))
    teams = pd.read_csv(tmp_path / "teams.csv", index_col="team")
    assert teams.loc["research", ["share", "borrowed", "limited_by"]].tolist() == [10, 6, "demand"]


def test_generated_users_and_teams_are_very_unequal_and_change_nothing_else(cli):
    plain, owned = (
        pd.read_csv(io.StringIO(cli("generate", "--jobs", 4000, *more).out)) for more in ((), ("--team-count", 9))
    )
    assert owned.drop(columns=["user", "team"]).equals(plain)
    assert owned.groupby("user").team.nunique().max() == 1
    for column, count in (("user", 64), ("team", 9)):
        sizes = owned[column].value_counts()
        assert (len(sizes), sizes.max() > 8 * sizes.min()) == (count, True)


@pytest.mark.long
def test_the_other_commands_take_teams(cli, tmp_path):
    flags = ("--jobs", 24, "--gpus", "4:4:4", "--fair-among", "users", "--json")
    replay = ("--simulate", "--half-life", 3600, "--round", 3600)
    compared = json.loads(cli("compare", *flags, *replay, "--out", tmp_path / "c").out)
    assert [(row["policy"], row["simulation"]["status"]) for row in compared["policies"]] == [
        (name, "ok") for name in ("aw", "eb", "exact")
    ]
    assert not any("user1" in column for column in pd.read_csv(tmp_path / "c" / "comparison.csv"))
    assert json.loads(cli("tune", *flags, "--out", tmp_path).out)["chosen"]["allocator"] == "exact"
    sweep = ("sweep", *flags, "--policy", "exact", "--seeds", 1, "--processes", 1, "--out", tmp_path / "s")
    assert json.loads(cli(*sweep).out)["runs"][0]["fair_among"] == "users"
    assert "had finished before" not in cli(*sweep, "--user-count", 2).err
