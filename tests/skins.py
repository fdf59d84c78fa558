"""Closed surfaces as (points, triangles), oriented outward."""

from itertools import product

import numpy as np
from scipy.spatial import ConvexHull


def hull(points):
    convex = ConvexHull(points)
    a, b, c = points[convex.simplices.T]
    inward = np.vecdot(np.cross(b - a, c - a), convex.equations[:, :3]) < 0
    return points, np.where(inward[:, None], convex.simplices[:, ::-1], convex.simplices)


def ball(radius, center=(0, 0, 0), nodes=2000):
    z = np.linspace(-1, 1, nodes)
    angle = np.arange(nodes) * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - z**2)
    return hull(radius * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), z]) + center)


def cube(half):
    return hull(np.array(list(product((-half, half), repeat=3)), dtype=float))


def cylinder(radius, height, sides=96):
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)
    rims = product(angles, (-height / 2, height / 2))
    return hull(np.array([(radius * np.cos(a), radius * np.sin(a), z) for a, z in rims]))


def joined(first, second):
    return np.vstack([first[0], second[0]]), np.vstack([first[1], second[1] + len(first[0])])
