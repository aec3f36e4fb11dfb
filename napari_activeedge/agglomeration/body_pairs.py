"""Features of two bodies that touch, made from the scores of the boundaries between them.

A mean over a whole contact hides its best place. Two halves of a dendrite may lie side by side
along a fold of membrane, and yet be plainly continuous in one section. These features keep that.
"""

import numpy as np

from ..graph import Graph, pair_keys
from .constraints import components


def pair_features(graph, scores, bodies, merged, rows):
    between = np.flatnonzero(rows >= 0)
    row, count, score = rows[between], merged.n_edges, scores[between].astype(float)
    faces = graph.faces[between] * (np.prod(graph.spacing) / np.array(graph.spacing))
    across, within = faces[:, 0], faces[:, 1] + faces[:, 2]
    area = across + within
    swap = np.greater(*merged.sizes[merged.edges].T)
    small, large = np.where(swap, merged.edges.T[::-1], merged.edges.T)
    volumes = merged.sizes * np.prod(graph.spacing)
    def total(v): return np.bincount(row, v, count)
    def most(v, at=row):
        out = np.zeros(count); np.maximum.at(out, at, v); return out
    def of_body(v): return np.bincount(small, v, merged.n_nodes) + np.bincount(large, v, merged.n_nodes)
    def best_of_body(v):
        out = np.zeros(merged.n_nodes); np.maximum.at(out, small, v); np.maximum.at(out, large, v); return out
    openness = (1 - score) ** 4
    F = {}
    F['mean'] = total(score * area) / total(area)
    for n, part in (('across', across), ('within', within)):
        F['mean ' + n] = (total(score * part) + 1) / (total(part) + 1)
        F['best ' + n] = most((1 - score) * (part > area / 2))
        F['open ' + n] = total(openness * part) / volumes[small] ** (2 / 3)
    F['widest'] = most(openness * area)
    opening = total(openness * area)
    F['open'] = opening
    F['open rel'] = opening / volumes[small] ** (2 / 3)
    F['open share'] = opening / total(area)
    ends = graph.edges[between]
    node = graph.sizes[ends].min(axis=1) * np.prod(graph.spacing)
    link = openness * area / node ** (2 / 3)
    F['link'] = most(link)
    F['solid link'] = most((1 - score) ** 2 * np.sqrt(node))
    F['count'] = total(None)
    for n, side in (('small', small), ('large', large)):
        F['open of ' + n] = opening / (of_body(opening)[side] + 1e-9)
        F['open best ' + n] = opening / (best_of_body(opening)[side] + 1e-9)
        F['mean best ' + n] = best_of_body(1 - F['mean'])[side] - (1 - F['mean'])
    boxes = merged.regions.boxes
    low, high = boxes[merged.sizes > 0, :3].min(axis=0), boxes[merged.sizes > 0, 3:].max(axis=0)
    sides = (boxes[:, :3] == low).sum(axis=1) + (boxes[:, 3:] == high).sum(axis=1)
    F['sides small'], F['sides large'] = sides[small], sides[large]
    depth = boxes[:, 3] - boxes[:, 0]
    shared = np.minimum(boxes[small, 3], boxes[large, 3]) - np.maximum(boxes[small, 0], boxes[large, 0])
    F['depth small'], F['depth shared'] = depth[small], shared / depth[small]
    # profiles
    flat = graph.faces[:, 0] == 0
    profile = components(graph.n_nodes, graph.edges[flat & (rows < 0)])
    psize = np.bincount(profile, graph.sizes)
    z = graph.regions.boxes[:, 0]
    cross = np.flatnonzero(~flat)
    e = graph.edges[cross]
    e = profile[np.where((z[e[:, 0]] > z[e[:, 1]])[:, None], e[:, ::-1], e)].astype(np.int64)
    a, inner = graph.faces[cross, 0], rows[cross] < 0
    onward, backward = (np.bincount(s[inner], a[inner], len(psize)) / np.maximum(psize, 1) for s in e.T)
    keys, first, inv = np.unique(e[~inner, 0] << 32 | e[~inner, 1], return_index=True, return_inverse=True)
    p, q, at = keys >> 32, keys & 0xFFFFFFFF, rows[cross][~inner][first]
    overlap = np.bincount(inv, a[~inner]); clear = np.bincount(inv, a[~inner] * (1 - scores[cross][~inner])) / overlap
    iou = overlap / np.maximum(psize[p] + psize[q] - overlap, 1)
    cover = overlap / np.minimum(psize[p], psize[q])
    loose = 1 - np.maximum(onward[p], backward[q]); one = np.maximum(overlap / psize[p] * (1 - onward[p]), overlap / psize[q] * (1 - backward[q]))
    F['iou'] = most(iou, at); F['iou clear'] = most(iou * clear, at); F['iou loose'] = most(iou * loose * clear, at)
    F['cover'] = most(cover * clear, at); F['one'] = most(one * clear, at)
    F['iou area'] = most(iou * clear * np.sqrt(overlap), at); F['one area'] = most(one * clear * np.sqrt(overlap), at)
    F['iou sum'] = np.bincount(at, iou**2 * clear, count)
    F['one rel'] = most(one * clear * overlap, at) / (merged.sizes / np.maximum(depth, 1))[small]
    return F
