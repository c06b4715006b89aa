"""What a config may hold. Every value of type `Swept` is one value or a list to sweep over."""

from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from plapjax.io.points import POINT_FORMATS
from plapjax.io.read import FORMATS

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
    variable: str | None = None
    max_nodes: Count | None = None


class PointsFile(_File, _Similarity):
    points: Swept[str]
    label_column: Column | None = None
    id_column: Column | None = None
    feature_columns: Annotated[list[list[Column]], BeforeValidator(_listed_lists)] | None = None


DATA_SECTIONS = {
    "block_model": BlockModel,
    "two_moons": TwoMoons,
    "karate": Karate,
    "file": GraphFile,
    "points": PointsFile,
}


def data_kind(section: Any) -> str | None:
    values = section if isinstance(section, dict) else getattr(section, "__dict__", {})
    return (
        str(values["model"]) if "model" in values else next((key for key in ("file", "points") if key in values), None)
    )


Data: TypeAlias = Annotated[
    Annotated[BlockModel, Tag("block_model")]
    | Annotated[TwoMoons, Tag("two_moons")]
    | Annotated[Karate, Tag("karate")]
    | Annotated[GraphFile, Tag("file")]
    | Annotated[PointsFile, Tag("points")],
    Discriminator(data_kind),
]


def _rate(value: Any) -> Any:
    if value != "search" and (isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e300):
        raise ValueError('it should be a positive number or "search"')
    return value


class SolverSection(Section):
    method: Swept[Literal["scf", "plain_scf", "inverse_power", "lbfgs", "adam", "gradient_descent"]] = ["scf"]
    backend: Swept[Literal["auto", "dense", "sparse"]] = ["auto"]
    tol: Swept[Positive] | None = None
    gap_tol: Swept[Positive] | None = None
    level_tol: Swept[Positive] | None = None
    max_steps: Swept[Count] | None = None
    dp: Swept[Positive] | None = None
    a: Swept[Positive] | None = None
    learning_rate: Swept[Annotated[float | Literal["search"], BeforeValidator(_rate)]] | None = None
    check_every: Swept[Count] | None = None

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        rated = {"adam", "gradient_descent"}
        for key, methods in (("learning_rate", rated), ("check_every", {"lbfgs", *rated})):
            if getattr(self, key) is not None and not {*self.method} <= methods:
                raise ValueError(f"{key} applies only to the methods {', '.join(sorted(methods))}")
        return self


class ClusterSection(Section):
    k: Swept[Count] = [2]
    cut: Swept[Cut] | None = None
    starts: Swept[Count] = [8]
    refine: Swept[bool] = [True]
    min_size: Swept[Count] = [1]


def _count_or_auto(value: Any) -> Any:
    if value != "auto" and (isinstance(value, bool) or not isinstance(value, int) or value < 1):
        raise ValueError('it should be a whole number from 1, or "auto"')
    return value


class GroupsSection(Section):
    k: Swept[Annotated[int | Literal["auto"], BeforeValidator(_count_or_auto)]] = ["auto"]


class EigenpairsSection(Section):
    count: Swept[Count]


class Outputs(Section):
    figures: Annotated[list[Literal["summary", "convergence", "comparison", "clusters"]], BeforeValidator(_listed)] = [
        "summary"
    ]


class Config(Section):
    format_version: Literal[1] = 1
    p: Swept[Annotated[float, Field(gt=1, le=10)]] | None = None
    seeds: Swept[Annotated[int, Field(ge=0)]] = [0]
    normalized: Swept[bool] = [False]
    data: Swept[Data]
    solvers: Swept[SolverSection] | None = None
    cluster: ClusterSection | None = None
    groups: GroupsSection | None = None
    eigenpairs: EigenpairsSection | None = None
    outputs: Outputs = Outputs()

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
        if self.cluster is not None and self.p and max(self.p) > 2:
            raise ValueError(f"with [cluster], p goes up to 2, but it is {max(self.p):g}")
        if (self.cluster or self.groups or self.eigenpairs) and {"convergence", "comparison"} & {*self.outputs.figures}:
            raise ValueError(
                "the convergence and comparison figures do not go with [cluster], [groups] or [eigenpairs]"
            )
        return self
