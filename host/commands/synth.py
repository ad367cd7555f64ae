"""`tauscope synth`: a capture of the setup's synthetic channel."""

import argparse
import json
from dataclasses import replace

import numpy as np

from tauscope.host.commands.arguments import add_output_arguments, input_files
from tauscope.host.files.writers import Contents, Output
from tauscope.host.load import load_front_end, load_setup
from tauscope.host.sources.capture import capture_contents, written
from tauscope.model.prefixes import quantity
from tauscope.model.synthetic import synthesize


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("setup", metavar="SETUP", help="a setup file with a [channel] table")
    add_output_arguments(parser)
    parser.add_argument("--gains", dest="true_gains", metavar="FILE", help="write the true gains")
    parser.add_argument("--symbols", dest="sent", metavar="FILE", help="write the sent symbols")


def run(args: argparse.Namespace) -> None:
    setup = load_setup(args.setup)
    taken, outputs = input_files(setup, args), {}
    for key in ("output", "true_gains", "sent"):
        if name := getattr(args, key):
            outputs[key] = Output(name, taken)
            taken += outputs[key].files
    made = synthesize(load_front_end(setup))
    periods, delays = len(made.samples), made.delays.tolist()
    is_codes = setup.channel is not None and setup.channel.quantize
    contents = capture_contents(setup, periods, is_codes=is_codes)
    samples = made.samples
    if periods > 1 and not setup.is_periodic:  # a shot in each column
        contents, samples = replace(contents, shape=samples.T.shape), samples.T
    outputs["output"].write(contents, [samples], {"period": setup.period, "delays": delays})
    for key, values, name, column in (
        ("true_gains", made.gains, "gains", "path"),
        ("sent", made.symbols, "symbols", "symbol"),
    ):
        if key in outputs and values.size:
            stored = Contents(
                values.shape, np.iscomplexobj(values), 1 / setup.period, None, name, column
            )
            outputs[key].write(stored, [values])

    facts, sentence = written(outputs["output"], contents, periods)
    if args.json:
        print(json.dumps({**facts, "truth": delays, "warnings": []}))
    else:
        print(sentence)
        print(f"true delays: {', '.join(quantity(delay, 's') for delay in delays) or 'none'}")
