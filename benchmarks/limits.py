"""The machine's limits."""

import numpy as np

import tractwise as tw
from harness import BRAIN, table, timed
from tractwise._runtime.threads import run_all, thread_count

# Counted from the source. A voxel of n signals: the ordinary fit, its prediction and the right
# side are 14 n each, the normal matrix 56 n, a logarithm and an exponential about 20 n each.
FIT_FLOPS_PER_SIGNAL, FIT_FLOPS_PER_VOXEL = 138, 250
# An Euler step: two affines 36, the blend 126, the eigenvector and FA 110, the step 20.
STEP_FLOPS, STEP_BYTES = 290, 8 * 24 + 12


def main():
    bandwidth, flops = memory_rate(), arithmetic_rate()
    print(f"Copying: {bandwidth / 1e9:.0f} GB/s. A matrix product: {flops / 1e9:.0f} GFLOP/s.")
    scan = tw.load_scan(BRAIN)
    mask, signals = tw.brain_mask(scan), len(scan.gradients)
    voxels = mask.data.sum()
    field = tw.fit_tensors(scan, mask=mask)

    def row(work, seconds, moved, operations):
        shares = moved / bandwidth / seconds, operations / flops / seconds
        return (
            work,
            f"{seconds:.2f} s",
            f"{moved / seconds / 1e9:.1f} GB/s, {shares[0]:.1%}",
            f"{operations / seconds / 1e9:.1f} GFLOP/s, {shares[1]:.0%}",
        )

    def tracking(work, tensors, **options):
        tracker = tw.Tracker(tensors, integrator="euler", min_length=0, **options)
        seconds = timed(lambda: sum(map(len, tracker)), 5)
        steps = tracker.record.points
        rate = f"{work}: {steps / seconds / 1e6:.1f} million steps/s"
        return row(rate, seconds, steps * STEP_BYTES, steps * STEP_FLOPS)

    fit = timed(lambda: tw.fit_tensors(scan, mask=mask, reject_slices=False), 9)
    operations = voxels * (FIT_FLOPS_PER_SIGNAL * signals + FIT_FLOPS_PER_VOXEL)
    small = tw.TensorField(field.data[52:76, 52:76, 28:44], field.affine)  # 221 kB
    rows = (
        row("The weighted fit", fit, 4 * voxels * (signals + 7), operations),
        tracking("Tracking the brain", field),
        tracking("Tracking a part that fits the cache", small, seeds_per_voxel=30),
    )
    table(("Work", "Time", "Of the memory's rate", "Of the arithmetic's"), rows)


def memory_rate():
    pairs = [(np.ones(2**25), np.ones(2**25)) for _ in range(thread_count())]
    seconds = timed(lambda: run_all(lambda pair: np.copyto(*pair), pairs), 9)
    return sum(a.nbytes + b.nbytes for a, b in pairs) / seconds


def arithmetic_rate():
    matrices = [np.ones((1500, 1500)) for _ in range(thread_count())]
    others = np.ones((1500, 1500))
    seconds = timed(lambda: run_all(lambda matrix: matrix @ others, matrices), 9)
    return len(matrices) * 2 * 1500**3 / seconds
