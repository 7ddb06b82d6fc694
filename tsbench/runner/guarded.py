"""The program that runs inside a guard."""

import contextlib
import pickle
import sys
import warnings
from multiprocessing.connection import Connection

import numpy as np

from tsbench.models.combination import describe_error
from tsbench.runner.fitter import Failure, Fitter, prepare
from tsbench.runner.local_code import install_sources
from tsbench.runner.processes import die_with_parent


def main() -> None:
    die_with_parent()
    connection = Connection(int(sys.argv[2]))
    warnings.simplefilter("ignore")
    np.seterr(all="ignore")
    job, fitters = connection.recv(), {}
    for i, each in enumerate(job.models):
        if isinstance(each.model, bytes):
            try:
                install_sources(each.fingerprint.sources)
                prepare(each.imports)
                fitters[i] = Fitter(pickle.loads(each.model), job.levels)
            except Exception as error:
                cure = "install the same libraries on the workers"
                connection.send(
                    Failure("failed", f"{each.name!r} raised {describe_error(error)}; {cure}")
                )
                return
    connection.send(None)
    with contextlib.suppress(EOFError):
        while True:
            model, method, arguments = connection.recv()
            answer = getattr(fitters[model], method)(*arguments)
            sys.stdout.flush()
            connection.send(answer)


if __name__ == "__main__":
    main()
