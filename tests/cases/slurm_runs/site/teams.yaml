version: 1
source: slurm
teams:
  root/root: {}
  research:
    weight: 3.0
    teams:
      nlp:
        teams:
          nlp/alice: {}
          nlp/bob: {}
      vision:
        weight: 2.0
        teams:
          vision/alice:
            weight: 2.0
  teaching:
    teams:
      teaching/carol: {}
      teaching/oper: {}
