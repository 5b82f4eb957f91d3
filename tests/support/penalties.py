from hypothesis import settings

import proxqn as pq

PENALTIES = [
    pq.L1(0.7),
    pq.L1(0.3, -1, 0.5),
    pq.Box(-0.5, 1),
    pq.Positive(),
    pq.Hinge(0.8),
    pq.LinfBall(0.6),
    pq.ElasticNet(0.5, 2),
    pq.GroupL1(1.0, 2),
    pq.L1Ball(1.5),
    pq.Linf(2.0),
    pq.Simplex(),
    pq.Max(1.0),
]


SEEDED = settings(derandomize=True, deadline=None, max_examples=40, database=None)
