"""Having a run rebuild a results.zarr that was damaged after it was written."""

from gflflow.layout import Layout
from gflflow.store.integrity import describe_damage
from gflflow.store.seals import WRITERS, first_to_repeat, results_store
from gflflow.workflow.record import drop_receipts


def schedule_repair(paths: Layout) -> list[str]:
    """Mark the stage that wrote any damaged file as not done. Returns what to tell the user."""
    done = [stage for stage in WRITERS if any(paths.work.glob(f"done/{stage}.*"))]
    if WRITERS[0] not in done or not paths.results.exists():
        return []
    store = results_store(paths.results)
    # A stage that was interrupted has left its own files half written, and runs anyway.
    if not (damage := store.damage(None if WRITERS[1] in done else WRITERS[0])):
        store.save_memo()
        return []
    drop_receipts(paths, first_to_repeat(damage))
    return [f"{paths.results} {describe_damage(damage)}. Rebuilding it."]
