"""What a config may hold. Every value of type `Swept` is one value or a list to sweep over."""

import json
import math
from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from plapjax.data.read import FORMATS
from plapjax.data.read_points import POINT_FORMATS
from plapjax.errors import suggest
from plapjax.runs.datasets import MESH_MODELS, check_provable
from plapjax.runs.user_code import is_reference

CONFIG_VERSION = 1
T = TypeVar("T")


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _listed_lists(value: Any) -> Any:
    return value if isinstance(value, list) and value and isinstance(value[0], list) else [value]


Swept: TypeAlias = Annotated[list[T], BeforeValidator(_listed), Field(min_length=1)]
Count: TypeAlias = Annotated[int, Field(ge=1)]
Positive: TypeAlias = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Probability: TypeAlias = Annotated[float, Field(ge=0, le=1)]
Column: TypeAlias = str | int
Cut: TypeAlias = Literal["rcc", "ncc", "rcut", "ncut", "balanced"]


def _named(*known: str) -> Any:
    """One of the `known` names, or the user's own code."""

    def check(value: str) -> str:
        if value not in known and not is_reference(value):
            hint = f" {suggest(value, known).rstrip('.')}" if known else ""
            raise ValueError(f"it is no known name, and not written as file.py:name or package.module:name.{hint}")
        return value

    return AfterValidator(check)


def _storable(value: Any) -> Any:
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        raise ValueError("an option must be made of text, finite numbers and booleans") from None
    return value


Reference: TypeAlias = Annotated[str, _named()]
Options: TypeAlias = dict[str, Annotated[Swept[Any], AfterValidator(_storable)]]
METHODS = ("scf", "plain_scf", "inverse_power", "lbfgs", "adam", "gradient_descent")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, validate_default=True)


class _Data(Section):
    largest_component: Swept[bool] = [False]


class _Similarity(_Data):
    neighbors: Swept[Count] = [10]
    kernel: Swept[Literal["local", "paper", "connectivity"]] = ["local"]


class BlockModel(_Data):
    model: Literal["block_model"]
    sizes: Annotated[list[Annotated[list[Count], Field(min_length=1)]], BeforeValidator(_listed_lists)] = [[100, 100]]
    q_in: Swept[Probability] = [0.8]
    q_out: Swept[Probability] = [0.3]


class TwoMoons(_Similarity):
    model: Literal["two_moons"]
    size: Swept[Annotated[int, Field(ge=2)]] = [800]
    dimensions: Swept[Annotated[int, Field(ge=2)]] = [10]
    variance: Swept[Annotated[float, Field(ge=0, allow_inf_nan=False)]] = [0.02]


class Karate(_Data):
    model: Literal["karate"]


class _File(Section):
    format: str | None = None
    sheet: str | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    header: bool | None = None
    comments: str | None = None
    encoding: str | None = None
    max_bytes: Count | None = None

    @model_validator(mode="after")
    def _format_is_known(self) -> Self:
        known = POINT_FORMATS if isinstance(self, PointsFile) else FORMATS
        if self.format not in (None, *known):
            raise ValueError(f"format must be one of {', '.join(known)}")
        return self


class GraphFile(_File, _Data):
    file: Swept[str]
    source_column: Column | None = None
    target_column: Column | None = None
    weight_column: Column | None = None
    bipartite: bool | None = None
    signed: bool | None = None
    variable: str | None = None
    max_nodes: Count | None = None


class PointsFile(_File, _Similarity):
    points: Swept[str]
    label_column: Column | None = None
    id_column: Column | None = None
    footer: bool | None = None
    feature_columns: Annotated[list[list[Column]], BeforeValidator(_listed_lists)] | None = None


Refinements: TypeAlias = Swept[Annotated[int, Field(ge=0)]]


class MeshModel(Section):
    model: Literal["interval", "rectangle", "disc", "l_shape", "box"]
    steps: Swept[Count] = [16]
    refine: Refinements = [0]


class MeshFile(Section):
    mesh: Swept[str]
    merge: bool | None = None
    largest_component: bool | None = None
    max_bytes: Count | None = None
    refine: Refinements = [0]


class OwnModel(_Similarity):
    """The user's function, which gives a graph, an operator or points, and perhaps their classes too."""

    model: Swept[Reference]
    options: Options | None = None
    refine: Refinements | None = None


DATA_SECTIONS = {
    "block_model": BlockModel,
    "two_moons": TwoMoons,
    "karate": Karate,
    "file": GraphFile,
    "points": PointsFile,
    "own": OwnModel,
    "shape": MeshModel,
    "mesh": MeshFile,
}


def data_kind(section: Any) -> str | None:
    values = section if isinstance(section, dict) else getattr(section, "__dict__", {})
    if values.get("model") in MESH_MODELS:
        return "shape"
    if "model" in values:
        return "own" if ":" in str(values["model"]) else str(values["model"])
    return next((key for key in ("file", "points", "mesh") if key in values), None)


Data: TypeAlias = Annotated[
    Annotated[BlockModel, Tag("block_model")]
    | Annotated[TwoMoons, Tag("two_moons")]
    | Annotated[Karate, Tag("karate")]
    | Annotated[GraphFile, Tag("file")]
    | Annotated[PointsFile, Tag("points")]
    | Annotated[OwnModel, Tag("own")]
    | Annotated[MeshModel, Tag("shape")]
    | Annotated[MeshFile, Tag("mesh")],
    Discriminator(data_kind),
]


def _positive_or(word: str) -> Any:
    def check(value: Any) -> Any:
        if value == word:
            return value
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e300:
            raise ValueError(f'it should be a positive number or "{word}"')
        return float(value)

    return BeforeValidator(check)


class SolverSection(Section):
    method: Swept[Annotated[str, _named(*METHODS)]] = ["scf"]
    options: Options | None = None
    backend: Swept[Literal["auto", "dense", "sparse"]] = ["auto"]
    backend_options: Options | None = None
    tol: Swept[Positive] | None = None
    gap_tol: Swept[Positive] | None = None
    level_tol: Swept[Positive] | None = None
    max_steps: Swept[Count] | None = None
    dp: Swept[Annotated[float | str, _positive_or("auto")]] | None = None
    continuation: Swept[Literal["predicted", "paper"]] | None = None
    a: Swept[Positive] | None = None
    learning_rate: Swept[Annotated[float | str, _positive_or("search")]] | None = None
    search_nodes: Count | None = None
    check_every: Swept[Count] | None = None
    inner_steps: Swept[Count] | None = None
    directions: (
        Annotated[list[list[Literal["eigenvector", "inverse", "newton"]]], BeforeValidator(_listed_lists)] | None
    ) = None
    mixing: Swept[Annotated[str, _named("none", "anderson", "damping")]] | None = None
    mixing_options: Options | None = None
    level_shift: Swept[Annotated[float, Field(ge=0, allow_inf_nan=False)]] | None = None

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        rated = {"adam", "gradient_descent"}
        for key, methods in (("learning_rate", rated), ("search_nodes", rated), ("check_every", {"lbfgs", *rated})):
            if getattr(self, key) is not None and {*self.method} & {*METHODS} - methods:
                raise ValueError(f"{key} applies only to the methods {', '.join(sorted(methods))}")
        return self


class ClusterSection(Section):
    k: Swept[Count] = [2]
    cut: Swept[Cut] | None = None
    starts: Swept[Count] = [8]
    refine: Swept[bool] = [True]
    min_size: Swept[Count] = [1]
    prove: bool | None = None

    @model_validator(mode="after")
    def _provable(self) -> Self:
        for k in self.k if self.prove else ():
            for cut in (None,) if self.cut is None else self.cut:
                check_provable(k, cut)
        return self


def _count_or_auto(value: Any) -> Any:
    if value != "auto" and (isinstance(value, bool) or not isinstance(value, int) or value < 1):
        raise ValueError('it should be a whole number from 1, or "auto"')
    return value


CountOrAuto: TypeAlias = Annotated[int | Literal["auto"], BeforeValidator(_count_or_auto)]


class GroupsSection(Section):
    k: Swept[CountOrAuto] = ["auto"]


class EigenpairSection(Section):
    starts: Swept[CountOrAuto] | None = None
    start: Annotated[list[list[float]], BeforeValidator(_listed_lists)] | None = None
    start_p: Swept[Annotated[float, Field(gt=1, le=10)]] | None = None
    degenerate: Swept[Literal["nan", "project"]] | None = None
    throw: bool | None = None
    prove: bool | None = None


class EigenpairsSection(Section):
    count: Swept[Count]
    starts: Swept[CountOrAuto] | None = None
    any_graph: bool | None = None
    degenerate: Swept[Literal["nan", "project"]] | None = None
    throw: bool | None = None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _node_values(value: Any) -> Any:
    """The entries of one table can be swept, or else whole values."""
    if isinstance(value, dict):
        numbers = [number for entry in value.values() for number in _listed(entry)]
    else:
        value = _listed(value)
        tables = [each if isinstance(each, dict) else {"all": each} for each in value if not is_reference(each)]
        numbers = [number for table in tables for number in table.values()]
    if not all(map(_is_number, numbers)) or value == [] or (isinstance(value, dict) and [] in value.values()):
        raise ValueError("it should be a number, a table of numbers by node, or a function written as file.py:name")
    return value


def _boundaries(value: Any) -> Any:
    """A list of names is one boundary. A list of such lists, or of functions, is swept."""
    several = isinstance(value, list) and value and all(isinstance(each, list) or is_reference(each) for each in value)
    boundaries = value if several else [value]
    for each in boundaries:
        named = isinstance(each, list) and all(type(name) in (int, str) for name in each)
        if not named and not isinstance(each, str):
            raise ValueError(
                "it should be a list of nodes, the name of a region, or a function written as file.py:name"
            )
    return boundaries


def _region_values(value: Any) -> Any:
    """A name, or a list of names, stands for a table of ones. The entries of a table can be swept."""
    if not isinstance(value, dict) and all(isinstance(name, str) for name in _listed(value)):
        value = dict.fromkeys(_listed(value), 1.0)
    entries = [_listed(entry) for entry in value.values()] if isinstance(value, dict) else []
    if not entries or not all(entry and all(map(_is_number, entry)) for entry in entries):
        raise ValueError("it should be the name of a region, a list of names, or a table of numbers by region")
    return value


NodeValues: TypeAlias = Annotated[Any, AfterValidator(_node_values)]
RegionValues: TypeAlias = Annotated[Any, AfterValidator(_region_values)]


class ProblemSection(Section):
    boundary: Annotated[list[Any], BeforeValidator(_boundaries)] | None = None
    measure: NodeValues | None = None
    potential: NodeValues | None = None
    values: NodeValues | None = None
    source: NodeValues | None = None
    robin: RegionValues | None = None
    steklov: RegionValues | None = None
    flux: RegionValues | None = None


class Outputs(Section):
    figures: Annotated[
        list[Literal["summary", "convergence", "comparison", "profile", "clusters"]], BeforeValidator(_listed)
    ] = ["summary"]


class Config(Section):
    format_version: Literal[1] = 1
    p: Swept[Annotated[float, Field(gt=1, le=10)]] | None = None
    seeds: Swept[Annotated[int, Field(ge=0)]] = [0]
    normalized: Swept[bool] = [False]
    data: Swept[Data]
    solvers: Swept[SolverSection] | None = None
    cluster: ClusterSection | None = None
    groups: GroupsSection | None = None
    eigenpair: EigenpairSection | None = None
    eigenpairs: EigenpairsSection | None = None
    problem: ProblemSection | None = None
    outputs: Outputs = Outputs()

    @model_validator(mode="after")
    def _problem_fits(self) -> Self:
        if self.problem is None:
            return self
        if self.cluster or self.groups:
            raise ValueError("[problem] does not go with [cluster] or [groups]")
        if self.problem.values is None and self.problem.source is None and self.problem.flux is None:
            return self
        has_measure = self.problem.measure or self.problem.steklov or self.normalized != [False]
        if self.eigenpair or self.eigenpairs or has_measure:
            raise ValueError(
                "values, a source or a flux pose no eigenproblem: "
                "leave out [eigenpair(s)], measure, steklov and normalized"
            )
        if {"convergence", "comparison"} & {*self.outputs.figures}:
            raise ValueError("the convergence and comparison figures do not go with values or a source")
        return self

    @model_validator(mode="after")
    def _fits_the_task(self) -> Self:
        if self.groups is not None:
            others = [key for key in ("p", "solvers", "cluster", "eigenpairs") if getattr(self, key) is not None]
            if others or self.normalized != [False]:
                raise ValueError(f"[groups] chooses its own method, so leave out {', '.join(others) or 'normalized'}")
        elif self.p is None:
            raise ValueError("p is required")
        if self.cluster is not None and self.normalized != [False]:
            raise ValueError('with [cluster], use cluster.cut = "ncc" or "ncut" in place of normalized')
        if self.cluster is not None and self.eigenpairs is not None:
            raise ValueError("choose [cluster] or [eigenpairs], not both")
        if self.eigenpair is not None and (self.cluster or self.groups or self.eigenpairs):
            raise ValueError("[eigenpair] does not go with [cluster], [groups] or [eigenpairs]")
        if self.cluster is not None and self.p and max(self.p) > 2:
            raise ValueError(f"with [cluster], p goes up to 2, but it is {max(self.p):g}")
        if (self.cluster or self.groups or self.eigenpairs) and {"convergence", "comparison", "profile"} & {
            *self.outputs.figures
        }:
            raise ValueError(
                "the convergence, comparison and profile figures do not go with [cluster], [groups] or [eigenpairs]"
            )
        return self
