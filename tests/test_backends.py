"""Each compiled kernel against its twin, and against itself on other threads and instructions."""

import os
import subprocess
import sys

import numpy as np
import pytest
from clouds import box_mesh, leaking
from problems import PROBLEMS, ball, grid, jittered, random_cloud
from scipy.sparse import csr_array

import widestencil as ws
from widestencil import _kernels, _reference


def both(cloud, **options):
    return [ws.Stencils(cloud, backend=name, **options) for name in ("compiled", "reference")]


def assert_close(a, b, share=1e-10):
    assert abs(a - b).max() <= share * abs(b).max()


@pytest.mark.hostile
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("count", [1, 5, 300])
def test_searches_among_facets_agree(dim, count):
    random = np.random.default_rng(count)
    corners = random.random((count, 1, dim)) + 0.3 * random.random((count, dim, dim))
    corners[1::5, 1], corners[2::5, :, 0] = corners[1::5, 0], 0.5
    a, b = random.uniform(-1, 2, (2, 400, dim))
    b[::3, 0], b[::7] = a[::3, 0], a[::7]
    b[1] = 2 * corners[0].mean(axis=0) - a[1]
    fast, plain = _kernels.facet_tree(corners), _reference.facet_tree(corners)
    found = np.column_stack(_kernels.crossings(fast, a, b))
    expected = np.column_stack(_reference.crossings(plain, a, b))
    assert_close(found[np.lexsort(found.T[1::-1])], expected, 1e-12)
    if dim == 3:
        distance, v, _ = _reference.closest(plain, a, np.inf)
        assert_close(_kernels.closest(fast, a, np.inf)[1], v)
        share = _kernels.closest(fast, a, 0.3)[0] / distance
        assert share.min() >= 0.5 and share.max() < 1 + 1e-9
        assert (share[distance < 0.3] > 1 - 1e-9).all()


def test_derivatives_agree(cloud):
    fast, plain = both(cloud)
    random = np.random.default_rng(3)
    w, u = random.normal(size=cloud.points.shape), random.random(len(cloud))
    assert_close(fast.first(w), plain.first(w))
    assert_close(fast.second(w), plain.second(w))
    for a, b in zip(fast.eigenvalues(u)[:2], plain.eigenvalues(u)[:2]):
        assert_close(a[cloud.interior], b[cloud.interior])


@pytest.mark.parametrize(
    "equation",
    [
        ws.MongeAmpere(2),
        ws.MongeAmpere(0),
        ws.PucciExtremal(1, 3),
        ws.Eikonal(),
        ws.InfinityLaplace(),
    ],
    ids=repr,
)
@pytest.mark.parametrize(
    "make", [lambda: jittered(15), lambda: grid(15), lambda: jittered(6, 3), lambda: grid(6, 3)]
)
def test_operators_agree_in_the_papers_scheme(equation, make):
    assert_operators_agree(equation, make(), "barycentric")


@pytest.mark.parametrize(
    "equation",
    [ws.MongeAmpere(2), ws.MongeAmpere(0), ws.PucciExtremal(1, 3), ws.Pucci(0.2)],
    ids=repr,
)
@pytest.mark.parametrize("cloud", [jittered(5), grid(11), jittered(4, 3), grid(6, 3)], ids=repr)
def test_operators_agree(equation, cloud):
    assert_operators_agree(equation, cloud, "positive")


@pytest.mark.parametrize("equation", [ws.Linear(A=1, b=[1, 2]), ws.Pucci(2, 1)], ids=repr)
@leaking
def test_rows_with_fluxes_agree(equation):
    lattice, cells = box_mesh(5)
    points = (lattice + np.random.default_rng(0).uniform(-0.05, 0.05, lattice.shape)) * [1, 0.2]
    fast, plain = (
        ws.solve(equation, s, ws.Robin(1, 2, lambda x: np.exp(x[:, 0])), tol=1e-11).u
        for s in both(ws.Cloud(points, cells=cells))
    )
    assert_close(fast, plain, 1e-8)


def assert_operators_agree(equation, cloud, scheme):
    u = np.random.default_rng(4).random(len(cloud)) / 20 + (cloud.points**2).sum(axis=1)
    (value, jacobian), (twin_value, twin_jacobian) = (
        equation.evaluate(u, s) for s in both(cloud, scheme=scheme)
    )
    assert_close(value, twin_value)
    # In 3D the best mixture is found to rounding in its value, and so to the root of that.
    assert_close(jacobian, twin_jacobian, 1e-6 if (scheme, cloud.dim) == ("positive", 3) else 1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_circles_agree_on_ties_and_near_ties(seed):
    """Lattices give collinear and opposite pairs, and noise moves them across every threshold."""
    random = np.random.default_rng(seed)
    points = grid(15).points + random.normal(size=(225, 2)) * [0, 1e-7, 3e-5, 1e-2][seed % 4]
    boundary = (random.random(225) < seed / 12).astype(np.uint8)
    nodes = np.arange(225, dtype=np.intc)
    found = [random.permutation(np.delete(nodes, n))[: random.integers(225)] for n in nodes]
    given = (points, boundary, nodes, np.cumsum([0, *map(len, found)]), np.concatenate(found))
    (count, offsets, opposite, _, cosines), twin = (
        kernels.circle.connect(*given) for kernels in (_kernels, _reference)
    )
    np.testing.assert_array_equal(count, twin[0])
    np.testing.assert_allclose(cosines, twin[4], atol=1e-12)
    assert (count == 0).any() and count.max() > 100
    for node, end in zip(nodes[count > 0], np.cumsum(count)[count > 0]):
        ring = slice(end - count[node], end)
        turn = np.flatnonzero(twin[1][ring] == offsets[ring][0])[0]
        np.testing.assert_array_equal(offsets[ring], np.roll(twin[1][ring], -turn))
        v = (points[node + offsets[ring]] - points[node]) @ [1, 1j]
        first, second = v[opposite[ring]], np.roll(v, -1)[opposite[ring]]
        assert min(np.angle(-v / first).min(), np.angle(second / -v).min()) > -1e-14


def test_symmetric_3d_rings_agree():
    cloud = grid(9, 3)
    u = np.random.default_rng(5).random(len(cloud))
    (value, jacobian), twin = (ws.Pucci(2).evaluate(u, s) for s in both(cloud, radius=1.5))
    assert_close(value, twin[0])
    assert_close(jacobian, twin[1])


@pytest.mark.parametrize("dim", [2, 3])
def test_walls_and_normal_derivatives_agree(dim):
    points, cells = box_mesh(13 if dim == 2 else 7, dim, lambda x: (x < 0).any(axis=1))
    cloud = ws.Cloud(points, cells=cells)
    fast, plain = both(cloud)
    assert all(set(fast.neighbours(n)) == set(plain.neighbours(n)) for n in cloud.interior)
    fast, plain = both(jittered(9 if dim == 2 else 5, dim))
    assert_close(fast.normal(), plain.normal(), 1e-8)


@pytest.mark.parametrize("dim", [2, 3])
def test_positive_weights_are_those_of_linprog(dim):
    cloud = random_cloud(100 if dim == 2 else 50, dim)
    equation = ws.Linear(np.eye(dim) + 0.6, b=np.ones(dim))
    fast, plain = (equation.evaluate(0, s)[1] for s in both(cloud, scheme="positive"))
    assert_close(fast, plain, 1e-7)


@pytest.mark.parametrize(("dim", "order"), [(2, None), (2, 2), (2, 4), (3, None), (3, 2), (3, 4)])
def test_solutions_agree(dim, order):
    stencils = both(ball(600, dim), scheme="barycentric")
    fast, plain = (PROBLEMS["pucci"].solve(s, order=order, tol=1e-11) for s in stencils)
    assert_close(fast.u, plain.u)


@pytest.mark.parametrize(
    ("scheme", "cloud"), [("nearest", grid(15)), ("nearest", grid(7, 3)), ("froese", jittered(15))]
)
def test_rival_schemes_agree(scheme, cloud):
    fast, plain = (PROBLEMS["pucci"].solve(s, tol=1e-11) for s in both(cloud, scheme=scheme))
    assert_close(fast.u, plain.u)


@pytest.mark.parametrize("make", [grid, jittered])
@pytest.mark.parametrize("options", [{}, {"radius": 2}], ids=["default", "paper"])
def test_results_do_not_depend_on_the_workers(make, options):
    cloud = make(270)
    first, second = (
        PROBLEMS["pucci"].solve(ws.Stencils(cloud, workers=n, **options)) for n in (1, 3)
    )
    np.testing.assert_array_equal(first.u, second.u)
    np.testing.assert_array_equal(first.history, second.history)


@pytest.mark.parametrize("metric", [False, True])
@pytest.mark.parametrize("cloud", [grid(12), ball(150), grid(6, 3), ball(200, 3)], ids=repr)
def test_marching_agrees(cloud, metric):
    scheme, rng = ws.Stencils(cloud)._scheme, np.random.default_rng(0)
    rings, size, dim = scheme.shaped.narrow, len(cloud), cloud.dim
    f = rng.uniform(0.5, 2, len(rings.nodes))
    roots = np.eye(dim) + rng.uniform(0, 0.3, (len(f) * metric, dim, dim))
    u = np.tile(np.where(scheme.layout.boundary, rng.uniform(0, 0.3, size), np.inf), (2, 1))
    for backend, own in zip((_kernels, _reference), u):
        backend.march(rings, f, roots, np.arange(size, dtype=np.intc), own)
    assert_close(*u)
    slope = scheme.shaped.least_slope(rings, u[0], u[0], roots if metric else None).value
    assert (slope <= -f + 1e-9).all() and np.median(abs(slope + f)) < 1e-9


def python(code, **variables):
    command = [sys.executable, "-c", "import sys, numpy as np\n" + code]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("dim", [2, 3])
def test_spreads_agree(dim, index):
    random = np.random.default_rng(dim)
    points, nodes = random.random((60, dim)), random.integers(60, size=90)
    incidence = csr_array(random.random((40, 60)) < 0.05)
    members = csr_array(incidence.T)
    members.indices, members.indptr = members.indices.astype(index), members.indptr.astype(index)
    ours, theirs = (k.spreads(points, incidence, members, nodes) for k in (_kernels, _reference))
    assert theirs.any()
    np.testing.assert_allclose(ours, theirs, atol=1e-14)


def test_vector_and_portable_kernels_give_the_same_bits():
    code = """
import hashlib, widestencil as ws
for cloud in ws.Cloud.grid([(0, 1)] * 2, 40), ws.Cloud.fill(ws.Ball([0, 0], 1), 0.1):
    for order in None, 4:
        on = ws.Stencils(cloud, scheme="positive" if order else "barycentric")
        u = ws.solve(ws.Pucci(2), on, lambda x: -1 / np.hypot(*(x + 2).T), order=order).u
        print(hashlib.sha1(u).hexdigest())
"""
    assert python(code, WIDESTENCIL_PORTABLE="1") == python(code, WIDESTENCIL_PORTABLE="0")


@pytest.mark.skipif(sys.platform != "linux", reason="uses mprotect")
def test_one_sided_rings_read_nothing_beyond_u():
    code = """
import ctypes, mmap, widestencil as ws
scheme = ws.Stencils(ws.Cloud.grid([(0, 1)] * 3, 16), radius=4)._scheme
size, guard = 8 * 16**3, 1 << 16
memory = np.frombuffer(mmap.mmap(-1, size + 2 * guard), np.uint8)
for start in 0, guard + size:
    ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + start), guard, 0)
u = memory[guard : guard + size].view(float)
u[:] = 1
print(abs(scheme.extremes(u, u)[0].value).max())
"""
    assert float(python(code)) == 0


def test_reference_works_without_the_extension_but_is_never_chosen():
    code = """
sys.modules["widestencil._kernels"] = None
import widestencil as ws
cloud = ws.Cloud.fill(ws.Ball([0, 0], 1), 0.4)
solution = ws.solve(ws.Pucci(2), ws.Stencils(cloud, backend="reference"), lambda x: x[:, 0])
assert abs(solution.u - cloud.points[:, 0]).max() < 1e-7
try:
    ws.solve(ws.Pucci(2), cloud, 0)
except ImportError as error:
    print(error)
"""
    assert 'backend="reference"' in python(code)


def test_importing_loads_no_extra():
    extras = {"matplotlib", "meshio", "mpi4py", "petsc4py"}
    code = f"import widestencil; print({extras} & set(sys.modules))"
    assert python(code).strip() == "set()"
