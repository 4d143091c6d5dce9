"""A run's TensorBoard log."""

from pathlib import Path

from torch.utils.tensorboard import SummaryWriter


def open_log(folder: Path, resumed_at: int, score_name: str) -> SummaryWriter:
    # A killed run logged past its last checkpoint; TensorBoard drops those points on seeing `purge_step`.
    # A new run gives one too, as TensorBoard takes the first for the start, and not for a restart.
    first_new = resumed_at + 1 if resumed_at else 0
    writer = SummaryWriter(str(folder), purge_step=first_new)
    charts = [f"validation/{score_name.replace(' ', '_')}", "validation/best_effort", "validation/lower_bound"]
    writer.add_custom_scalars({"validation": {score_name: ["Multiline", charts]}})
    return writer
