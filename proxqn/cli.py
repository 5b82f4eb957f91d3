"""The ``proxqn`` command."""

import argparse
import os
import re
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

import proxqn


def _trace_list(text: str) -> list[range]:
    if not re.fullmatch(r"\d+(-\d+)?(,\d+(-\d+)?)*", text := text.replace(" ", "")):
        raise argparse.ArgumentTypeError(f"expected trace numbers such as 3,10-12, got {text!r}")
    runs = [[int(end) for end in part.split("-")] for part in text.split(",")]
    return [range(min(ends), max(ends) + 1) for ends in runs]


def _pair(text: str) -> tuple[float, float]:
    try:
        first, second = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected two numbers such as 25,25, got {text!r}") from None
    return first, second


def _sizes(text: str) -> tuple[float, float]:
    return _pair(text if "," in text else f"{text},{text}")


def _info(options: argparse.Namespace) -> None:
    from proxqn.seismic.info import describe_file

    describe_file(options)


def _interpolate(options: argparse.Namespace) -> None:
    from proxqn.seismic.command import fill_file
    from proxqn.seismic.plan import Plan

    fill_file(options, Plan)


def _regularise(options: argparse.Namespace) -> None:
    from proxqn.seismic.command import fill_file
    from proxqn.seismic.prestack.plan import PrestackPlan

    fill_file(options, PrestackPlan)


def _compile(options: argparse.Namespace) -> None:
    from proxqn.ahead import fill_store

    fill_store(options.to)


def _sparco(options: argparse.Namespace) -> None:
    from proxqn import plot, problems

    if options.id is None:
        for number, (name, description) in problems.sparco_list().items():
            print(f"{number:>4}  {name:<10} {description}")
        return
    if options.plot:
        plot.check_path(options.plot)
    problem = problems.sparco(int(options.id) if options.id.isdigit() else options.id, options.seed, options.data_dir)
    lam = 1e-3 * proxqn.lam_max(problem.Op, problem.y) if options.lam is None else options.lam
    result = proxqn.solve(
        problem.Op,
        problem.y,
        lam,
        options.method,
        tol=options.tol,
        niter=options.niter,
        show=sys.stderr.isatty(),
    )
    print(f"{problem}, lam={lam:.4g}\n{result}")
    if options.plot:
        axes = plot.plt.subplots(1, 2, figsize=(11, 4), layout="constrained")[1]
        plot.recovery(problem.signal, problem.reconstruct(result.x), axes[0])
        plot.save(plot.convergence(result, axes[1]), options.plot)
    if result.status == "interrupted":
        raise KeyboardInterrupt


def _reading() -> argparse.ArgumentParser:
    """Return the flags of every command that reads a seismic file."""
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("input", metavar="IN")
    parser.add_argument("--effort", default="normal", choices=("quick", "normal", "thorough"), help="(default: normal)")
    group = parser.add_argument_group("reading IN", "A header is a segyio name, an SU name or a byte.")
    group.add_argument("--iline", metavar="HEADER", help="the inline number (default: 189)")
    group.add_argument("--xline", metavar="HEADER", help="the crossline number (default: 193)")
    group.add_argument("--format", help="the true sample format, as a name or a SEG-Y code: ibm, ieee, int16, 5")
    group.add_argument(
        "--null", action="append", type=float, default=[], metavar="VALUE", help="a number that marks missing samples"
    )
    group.add_argument("--dead", type=_trace_list, default=[], help="more dead traces, counted from 0: 3,10-12")
    return parser


def _filling() -> argparse.ArgumentParser:
    """Return the flags that say which traces of a gather or cube are filled, and how."""
    parser = argparse.ArgumentParser(add_help=False)
    group = parser.add_argument_group("what to fill")
    group.add_argument("--key", action="append", metavar="HEADERS", help="what tells gathers apart: fldr or fldr,gy")
    group.add_argument("--position", metavar="HEADER", help="what places a trace in its gather (default: offset)")
    group.add_argument("--insert", action="store_true", help="add the traces that are absent from IN")
    group.add_argument("--upsample", type=int, default=1, metavar="N", help="make the trace spacing N times denser")
    group.add_argument("--extrapolate", action="store_true", help="also fill the padding outside the survey")
    group.add_argument("--max-gap", type=int, metavar="N", help="leave gaps of more than N traces dead")
    group.add_argument("--frame", default="auto", choices=("auto", "planewave", "curvelet", "fk", "wavelet", "linear"))
    group.add_argument("--denoise", action="store_true", help="replace the live traces too")
    return parser


def _gridding() -> argparse.ArgumentParser:
    """Return the flags that say where a prestack survey is to go, and how."""
    parser = argparse.ArgumentParser(add_help=False)
    grid = parser.add_argument_group("the grid", "Lengths are in the unit of the file's coordinates.")
    grid.add_argument(
        "--bin", type=_sizes, metavar="X[,Y]", help="the size of a midpoint bin (default: the file's lines)"
    )
    grid.add_argument(
        "--offset-bin", type=_sizes, metavar="X[,Y]", help="the size of an offset bin (default: about 8 across)"
    )
    grid.add_argument("--offset-classes", type=float, metavar="STEP", help="one axis of absolute offset instead")
    grid.add_argument("--origin", type=_pair, metavar="X,Y", help="the centre of the bin at inline 1 and crossline 1")
    grid.add_argument(
        "--azimuth", type=float, metavar="DEGREES", help="of the inlines, clockwise from north (default: 0)"
    )
    grid.add_argument("--max-offset", type=float, metavar="METRES", help="neither use nor make longer offsets")
    grid.add_argument("--like", metavar="TEMPLATE", help="make the traces of this file, with its headers, and no grid")
    model = parser.add_argument_group("the model")
    model.add_argument(
        "--reciprocal", choices=("auto", "yes", "no"), help="also use each trace with its ends swapped (default: auto)"
    )
    model.add_argument("--add-back", action="store_true", help="keep weak events at their size, at the price of noise")
    ends = parser.add_argument_group("the coordinates of IN")
    ends.add_argument("--source-bytes", metavar="X,Y", help="the headers of the source's x and y (default: 73,77)")
    ends.add_argument("--receiver-bytes", metavar="X,Y", help="those of the receiver's (default: 81,85)")
    ends.add_argument("--coordinate-type", choices=("int", "ieee", "ibm"), help="(default: int, with the scalar)")
    ends.add_argument("--ignore-offsets", action="store_true", help="do not check them against bytes 37-40")
    return parser


def _writing(picture: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("output", metavar="OUT")
    group = parser.add_argument_group("writing OUT")
    group.add_argument("--test-fraction", type=float, default=0.0, help="hide this share of live traces; report SNR")
    group.add_argument("--report", metavar="FILE.csv", help="list each filled trace with its place and estimated SNR")
    group.add_argument("--residual", metavar="FILE", help="write what the model leaves out of each recorded trace")
    group.add_argument("--plot", metavar="PNG", help=f"write a picture of {picture}")
    group.add_argument("--force", action="store_true", help="replace an existing OUT")
    group.add_argument("--resume", action="store_true", help="go on from the draft that a stopped run left, if any")
    return parser


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="proxqn", description=proxqn.__doc__)
    parser.add_argument("--version", action="version", version=proxqn.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    commands.add_parser(
        "info",
        parents=[_reading(), _filling(), _gridding()],
        help="print a file's geometry, its gaps and the time to fill them",
    ).set_defaults(run=_info, test_fraction=0.0, residual=None)
    commands.add_parser(
        "interpolate",
        parents=[_reading(), _filling(), _writing("the first interpolated gather")],
        help="fill the dead traces of a SEG-Y, SU or .npy file",
    ).set_defaults(run=_interpolate, **vars(_gridding().parse_args([])))

    regularise = commands.add_parser(
        "regularise",
        aliases=["regularize"],
        parents=[_reading(), _gridding(), _writing("the fold, the estimated SNR and one gather")],
        help="put a prestack 3-D survey, corrected for moveout, on a grid of midpoints and offsets",
    )
    regularise.set_defaults(run=_regularise, **vars(_filling().parse_args([])))

    ahead = commands.add_parser("compile", help="compile the kernels now, so that no later run waits for that")
    ahead.set_defaults(run=_compile)
    ahead.add_argument("--to", metavar="FOLDER", help="keep them there, for runs with NUMBA_CACHE_DIR=FOLDER")
    sparco = commands.add_parser("sparco", help="list the Sparco problems, or solve one")
    sparco.set_defaults(run=_sparco)
    sparco.add_argument("id", nargs="?")
    sparco.add_argument("--method", default="auto", help="the name of any solver (default: auto)")
    sparco.add_argument("--lam", type=float, help="l1 weight (default: lam_max / 1000)")
    sparco.add_argument("--tol", type=float)
    sparco.add_argument("--niter", type=int, default=10_000)
    sparco.add_argument("--seed", type=int, default=0)
    sparco.add_argument("--data-dir", help="Sparco's data folder")
    sparco.add_argument("--plot", metavar="PNG")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    for flag in ("--null", "--origin"):  # argparse would take -1e30 or -50,20 for a flag.
        while flag in words[:-1]:
            place = words.index(flag)
            words[place : place + 2] = [f"{flag}={words[place + 1]}"]
    options = _parser().parse_args(words)
    # These end a run as Ctrl-C does, so that it names its draft. One that nohup has switched off stays so.
    stops = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    heeded = [number for number in stops if signal.getsignal(number) != signal.SIG_IGN]
    previous = {number: signal.signal(number, signal.default_int_handler) for number in heeded}
    try:
        options.run(options)
    except (ValueError, TypeError, OSError) as error:
        if int(os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK", 0))) == 0:
            print(f"proxqn: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        with suppress(OSError):  # The terminal may have hung up.
            print("proxqn: interrupted", file=sys.stderr)
        return 130
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    return 0
