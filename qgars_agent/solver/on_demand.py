"""The built-in annealer, loaded only when a model needs it.

numba and the kernels take twice the memory of the rest of the sidecar, and with the agent's
defaults every window is one for which the sort is the optimum.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace

from qgars_agent.solver.models import BacklogModel, Model, Order
from qgars_agent.solver.search import Search, Solve

# Loading takes about this long at best. A caller with less time gets the sort at once.
_WORTH_WAITING_SECONDS = 1.0


class OnDemandSolver:
    """The sort stands in while `load` runs. If `load` fails, so does each call that needs it."""

    def __init__(self, load: Callable[[], Solve]) -> None:
        self._load = load
        self._loading: Future[Solve] | None = None
        self._lock = threading.Lock()

    def __call__(self, model: Model, search: Search) -> Order:
        if isinstance(model, BacklogModel) and model.sort_is_optimal():
            return model.sorted_order()
        loading = self._start_loading()
        if not loading.done() and search.time_limit >= _WORTH_WAITING_SECONDS:
            started = time.monotonic()
            wait([loading], min(search.time_limit, threading.TIMEOUT_MAX))
            search = replace(search, time_limit=search.time_limit - (time.monotonic() - started))
        if loading.done():
            return loading.result()(model, search)
        return min(search.known_orders(model), key=model.energy)

    def _start_loading(self) -> Future[Solve]:
        with self._lock:
            if self._loading is None:
                loader = ThreadPoolExecutor(1)
                self._loading = loader.submit(self._load)
                loader.shutdown(wait=False)
            return self._loading
