"""Moradi et al.'s section 5, for a problem with no buy-in and no count limit."""

import numpy as np

from plain.common import crowding, fronts


def archive_of(case, portfolios, size):
    """Steps 19 to 23: the members, least crowded first, and their crowding distances."""
    front = portfolios[next(fronts(case.objectives(portfolios)))]
    distance = crowding(case.objectives(front))
    kept = np.argsort(-distance, kind="stable")[:size]
    return front[kept], distance[kept]


def goals_of_streams(distance, rivers, streams):
    """Equations 14 and 15. Goal 0 is the sea."""
    ends = np.isinf(distance)
    intensity = np.where(ends, 2 * distance[~ends].max(initial=0) + 1e-6, distance)
    shares = np.cumsum(abs(intensity[:rivers] - intensity[rivers]) + 1e-12)
    return np.searchsorted(np.round(shares / shares[-1] * streams), np.arange(streams), side="right")


def run(rng, case, size, generations, rivers=8, archive_size=100, d_max=1e-5):
    def flowed(water, goal):
        return case.scaled(water + rng.random(len(water)) * 2 * (goal - water))

    start = case.population(rng, size)
    streams = start[rivers - 1 :]
    archive, distance = archive_of(case, start, archive_size)
    new_rivers = {}
    rained_for = {}
    for _ in range(generations):
        leaders = np.arange(rivers + 1) % len(archive)
        goals = [new_rivers.get(number, archive[leaders[number]]) for number in range(rivers)]
        goal_of = goals_of_streams(distance[leaders], rivers, len(streams))
        goal_of[list(rained_for)] = list(rained_for.values())
        sea = goals[0]
        evaporates = [np.linalg.norm(goal - sea) < d_max or rng.random() < 0.1 for goal in goals]

        moved_rivers = [flowed(river, sea) for river in goals[1:]]
        rained_for = {}
        for index, goal in enumerate(goal_of):
            if goal > 0 and evaporates[goal]:
                streams[index] = case.scaled(case.random(rng))
                rained_for[index] = goal
            elif goal == 0 and np.linalg.norm(streams[index] - sea) < d_max:
                streams[index] = case.scaled(sea + 0.1**0.5 * rng.normal(size=len(sea)))
            else:
                streams[index] = flowed(streams[index], goals[goal])
        moved = np.r_[streams, moved_rivers]
        archive, distance = archive_of(case, np.r_[archive, moved], archive_size)

        new_rivers = {}
        points = case.objectives(moved)
        for index in (points / np.ptp(points, axis=0)).sum(1).argsort():
            if index in rained_for and (goal := rained_for[index]) not in new_rivers:
                new_rivers[goal] = moved[index]
                streams[index] = moved_rivers[goal - 1]
        d_max -= d_max / generations
    return archive
