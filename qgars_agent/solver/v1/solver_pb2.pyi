# mypy: ignore-errors
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class BacklogModel(_message.Message):
    __slots__ = ("backlog", "beta")
    BACKLOG_FIELD_NUMBER: _ClassVar[int]
    BETA_FIELD_NUMBER: _ClassVar[int]
    backlog: _containers.RepeatedScalarFieldContainer[float]
    beta: float
    def __init__(self, backlog: _Optional[_Iterable[float]] = ..., beta: _Optional[float] = ...) -> None: ...

class GeneralModel(_message.Message):
    __slots__ = ("size", "cost", "interference", "rank_pairs")
    SIZE_FIELD_NUMBER: _ClassVar[int]
    COST_FIELD_NUMBER: _ClassVar[int]
    INTERFERENCE_FIELD_NUMBER: _ClassVar[int]
    RANK_PAIRS_FIELD_NUMBER: _ClassVar[int]
    size: int
    cost: _containers.RepeatedScalarFieldContainer[float]
    interference: _containers.RepeatedScalarFieldContainer[float]
    rank_pairs: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, size: _Optional[int] = ..., cost: _Optional[_Iterable[float]] = ..., interference: _Optional[_Iterable[float]] = ..., rank_pairs: _Optional[_Iterable[float]] = ...) -> None: ...

class RankRequest(_message.Message):
    __slots__ = ("backlog", "general", "seed", "warm_start", "sweeps", "reads", "time_limit_seconds")
    BACKLOG_FIELD_NUMBER: _ClassVar[int]
    GENERAL_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    WARM_START_FIELD_NUMBER: _ClassVar[int]
    SWEEPS_FIELD_NUMBER: _ClassVar[int]
    READS_FIELD_NUMBER: _ClassVar[int]
    TIME_LIMIT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    backlog: BacklogModel
    general: GeneralModel
    seed: int
    warm_start: _containers.RepeatedScalarFieldContainer[int]
    sweeps: int
    reads: int
    time_limit_seconds: float
    def __init__(self, backlog: _Optional[_Union[BacklogModel, _Mapping]] = ..., general: _Optional[_Union[GeneralModel, _Mapping]] = ..., seed: _Optional[int] = ..., warm_start: _Optional[_Iterable[int]] = ..., sweeps: _Optional[int] = ..., reads: _Optional[int] = ..., time_limit_seconds: _Optional[float] = ...) -> None: ...

class RankResponse(_message.Message):
    __slots__ = ("order", "energy", "solve_seconds")
    ORDER_FIELD_NUMBER: _ClassVar[int]
    ENERGY_FIELD_NUMBER: _ClassVar[int]
    SOLVE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    order: _containers.RepeatedScalarFieldContainer[int]
    energy: float
    solve_seconds: float
    def __init__(self, order: _Optional[_Iterable[int]] = ..., energy: _Optional[float] = ..., solve_seconds: _Optional[float] = ...) -> None: ...
