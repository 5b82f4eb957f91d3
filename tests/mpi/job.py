"""Run under mpiexec by test_ranks.py."""

if __name__ == "__main__":
    from contextlib import nullcontext

    import numpy as np
    import pylops
    import pyproximal
    import pytest
    from mpi4py import MPI
    from pylops_mpi import DistributedArray, MPIBlockDiag, MPIFirstDerivative, MPIGradient, MPIProxOperator, MPIVStack
    from scipy.linalg import block_diag

    import proxqn as pq

    rank, size, rng = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size, np.random.default_rng(0)
    # With more ranks than cores, every message waits for a time slice. So three ranks run only a sample.
    every_method = ("imro2d", "imro1d", "fimro", "zerosr1", "pgcg", "prox_lbfgs", "fista", "auto")
    # Each penalty meets each method in one of the four layouts.
    turns = (every_method[(layout + penalty) % 4 :: 4] for layout in range(4) for penalty in range(4))
    for imaginary in (0, 1j) if size == 2 else (0,):
        for stack, join, grow in ((MPIBlockDiag, lambda b: block_diag(*b), 3), (MPIVStack, np.vstack, 0)):
            blocks = [rng.normal(size=(20 + 7 * r, 8 + grow * r)) * (1 + imaginary) for r in range(size)]
            A = join(blocks)
            y = rng.normal(size=len(A)) + imaginary * rng.normal(size=len(A))
            Op, spread = stack([pylops.MatrixMult(blocks[rank], dtype=A.dtype)]), DistributedArray.to_dist(y)
            for h in (
                pq.L1(np.linspace(1, 2, A.shape[1])),
                pq.Positive(),
                pq.L1(np.arange(A.shape[1]) % 3),
                pq.Box(0, 0.1),
            ):
                best = pq.solve(A, y, prox=h, tol=1e-10).objective
                for method in next(turns) if size == 2 else ["auto"]:
                    result = pq.solve(Op, spread, method=method, prox=h, tol=1e-8)
                    assert result.converged, method
                    assert result.gap <= 1e-8 * best, method
                    assert result.objective == pytest.approx(best, rel=1e-8), method
                    assert isinstance(result.x, DistributedArray)
            assert pq.solve(Op, spread, prox=h, x0=result.x).niter == 0
            if size > 2:
                break
            sigma = 0.95 * np.linalg.norm(y)
            assert pq.bpdn(Op, spread, sigma).objective == pytest.approx(pq.bpdn(A, y, sigma).objective, rel=1e-2)
            weights = np.linspace(1, 2, A.shape[1])
            scattered = pq.solve(Op, spread, DistributedArray.to_dist(weights, partition=result.x.partition))
            assert scattered.objective == pytest.approx(pq.solve(A, y, weights).objective, rel=1e-4)
    norms = np.geomspace(1, 0.01, 300 * size)
    diagonals = np.split(norms, size)
    Op, y = MPIBlockDiag([pylops.Smoothing1D(3, 300) * pylops.Diagonal(diagonals[rank])]), rng.normal(size=norms.size)
    spread = DistributedArray.to_dist(y)
    whole = pylops.BlockDiag([pylops.Smoothing1D(3, 300) * pylops.Diagonal(part) for part in diagonals])
    if size == 2:
        scaled = pq.solve(Op, spread, 0.003, niter=400)  # Unscaled, it takes thousands.
        assert scaled.converged
        assert scaled.objective == pytest.approx(pq.solve(whole, y, 0.003).objective, rel=1e-4)
    if size == 2:
        # The blocks of Op split x elsewhere than the derivatives do.
        dims, blocks = (12, 10), [pylops.Smoothing1D(3, count) for count in (57, 63)]
        data = np.repeat([0, 1, -0.5, 2, 0.5, 1], 20) + 0.1 * rng.normal(size=120)
        pairs = [
            (MPIFirstDerivative(dims, kind="forward"), pylops.FirstDerivative(dims, axis=0, kind="forward")),
            (MPIGradient(dims, kind="forward"), pylops.Gradient(dims, kind="forward")),
        ]
        for (theirs, serial), loss in zip(pairs, ("absolute", "squared"), strict=True):
            h = pq.L1(np.linspace(0.05, 0.2, serial.shape[0]))
            options = {"loss": loss, "tol": 1e-3}
            blur, scattered = MPIBlockDiag([blocks[rank]]), DistributedArray.to_dist(data)
            found = pq.solve(blur, scattered, prox=[pq.Analysis(h, theirs), pq.Positive()], **options)
            best = pq.solve(pylops.BlockDiag(blocks), data, prox=[pq.Analysis(h, serial), pq.Positive()], loss=loss)
            assert found.converged
            assert found.objective == pytest.approx(best.objective, rel=1e-3)
            assert found.x.asarray().min() == 0
        # Only one rank's share is long enough for the kernels, but both must take the same way.
        blocks, data = [pylops.Smoothing1D(3, count) for count in (1900, 2300)], np.repeat(rng.random(42), 100)
        blur, scattered = MPIBlockDiag([blocks[rank]]), DistributedArray.to_dist(data)
        theirs, serial = MPIFirstDerivative(4200, kind="forward"), pylops.FirstDerivative(4200, kind="forward")
        found = pq.solve(blur, scattered, prox=[pq.Analysis(pq.L1(0.02), theirs), pq.Box(0, 1)], tol=1e-2)
        best = pq.solve(pylops.BlockDiag(blocks), data, prox=[pq.Analysis(pq.L1(0.02), serial), pq.Box(0, 1)], tol=1e-2)
        assert found.objective == pytest.approx(best.objective, rel=1e-2)
    own = np.split(np.linspace(0.01, 0.1, norms.size), size)
    for ours, theirs in ((0.05, 0.05), (np.concatenate(own), own[rank])):
        wrapped = pq.solve(Op, spread, prox=MPIProxOperator(pyproximal.L1(theirs)))
        assert wrapped.objective == pytest.approx(pq.solve(whole, y, ours).objective, rel=1e-4)
    sparse_x = 5.0 * (np.arange(norms.size) % 23 == 0)
    noisy = whole @ sparse_x + 0.01 * y
    for options in ({}, {"loss": pq.Huber(0.02)}, {"prox": pq.LogSum(1)})[: 3 if size == 2 else 1]:
        chosen = pq.solve(Op, DistributedArray.to_dist(noisy), "auto", tol=1e-2, **options)
        serial = pq.solve(whole, noisy, "auto", tol=1e-2, **options)
        assert 0.45 < chosen.lam / serial.lam < 2.2, options  # The search halves lam at each step.
    if size == 2:
        assert pq.choose_lam(Op, DistributedArray.to_dist(noisy), axis=0, tol=1e-2).limit is None
    if size == 2:
        w, counts, prior = rng.random(y.size), rng.poisson(3, y.size) * 1.0, rng.normal(size=y.size)
        for data, options in (
            (y, {"prox": pq.Tikhonov(0.01, prior=prior), "weights": w}),
            (y, {"prox": pq.Shifted(pq.L1(0.05), prior), "weights": w, "loss": pq.Huber(0.5)}),
            (y, {"prox": pq.Stacked([pq.L1(0.05), pq.Box(0, 1)], [250, 350])}),
            (counts, {"prox": pq.L1(0.1, lower=0), "loss": pq.Poisson(0.5)}),
        ):
            found = pq.solve(Op, DistributedArray.to_dist(data), **options)
            assert found.objective == pytest.approx(pq.solve(whole, data, **options).objective, rel=2e-4), options
    if size == 2:
        volumes = [pylops.signalprocessing.Convolve1D((20 + 9 * r, 70), np.hanning(7 + 4 * r), 3) for r in range(size)]
        traces = rng.normal(size=49 * 70)
        shares = MPIBlockDiag([volumes[rank]])
        held = DistributedArray(traces.size, local_shapes=shares.local_shapes_n)
        held[:] = np.split(traces, [20 * 70])[rank]
        sliced = pq.solve(shares, held, 0.5)
        assert sliced.method == "active_set"
        assert sliced.objective == pytest.approx(pq.solve(pylops.BlockDiag(volumes), traces, 0.5).objective, rel=1e-4)

    options = {"niter": 20, "alpha": 1.0}
    switched = pq.compat.fista(Op, spread, **options)[0].asarray()
    np.testing.assert_allclose(switched, pylops.fista(whole, y, **options)[0], atol=1e-10)
    with pytest.warns(pq.ConvergenceWarning) if rank == 0 else nullcontext():
        assert pq.solve(Op, spread, 0.003, max_seconds=0).status == "max_seconds"
    with pytest.raises(TypeError, match="separable"):
        pq.solve(Op, spread, prox=pq.Simplex())
    if rank == 1:
        spread.local_array[0] = np.nan
    with pytest.raises(ValueError, match="y holds NaN"):
        pq.imro2d(Op, spread, 1.0)
