"""Trains a small network on the CPU, as a job that can be stopped and whose speed is learned.

Usage: python train.py CHECKPOINT [STEPS] [SECONDS_BETWEEN_REPORTS]
"""

import os
import sys
from pathlib import Path

import torch
from soroush_job import Progress

BATCH = 256


def main(checkpoint: Path, steps: int, report_every_s: float) -> None:
    """It learns whether a point lies inside a ball."""
    progress = Progress(report_every_s)
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(8, 128), torch.nn.ReLU(), torch.nn.Linear(128, 1))
    optimizer, done = torch.optim.Adam(model.parameters(), 0.003), 0
    if checkpoint.exists():
        saved = torch.load(checkpoint)
        model.load_state_dict(saved["model"])
        optimizer.load_state_dict(saved["optimizer"])
        done = saved["done"]
    print(f"from step {done}", flush=True)
    for step in range(done, steps):
        points = torch.randn(BATCH, 8, generator=torch.Generator().manual_seed(step))
        is_inside = (points.norm(dim=1, keepdim=True) < 2.7).float()
        loss = torch.nn.functional.binary_cross_entropy_with_logits(model(points), is_inside)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        if step + 1 == steps:
            print(f"finished with a loss of {loss.item():.6f}")
        elif progress.step(BATCH):
            draft = checkpoint.with_suffix(".new")
            torch.save({"model": model.state_dict(), "optimizer": optimizer.state_dict(), "done": step + 1}, draft)
            os.replace(draft, checkpoint)  # so that it is never half written
            progress.exit_if_stopping()


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 100_000, float(sys.argv[3]) if sys.argv[3:] else 60)
