"""Verilog around the core that plays a file of samples into it and writes what comes out.

Python on every clock edge would be fifteen times slower. The cocotb bench keeps the clock, the
resets, the taps and the checks.
"""

from amaranth import Shape
from amaranth.lib import wiring

TOP = "harness"
CHANCE_BITS = 8

# A stimulus line is one hexadecimal number. From its lowest bit: the beat's payload; the three
# event strobes, which go with the beat's first cycle; and idle cycles before the beat.
EVENT_BITS, IDLE_BITS = 3, 24

_TEMPLATE = """
module {top}(input clk, input rst);
  reg restart = 0, live = 0, send_totals = 0, play = 0, blocked = 0;
  reg [{chance}:0] stall = 0;
  reg [{block_length}:0] block_length = 0;
  reg [{taps}:0] request = 0;
  reg requesting = 0;
  wire request_taken;
  wire [{tap_value}:0] tap_value;

  reg played = 0;
  reg [63:0] cycles = 0, waits = 0, quiet = 0;

  reg playing = 0, loaded = 0, fresh = 0, result_ready = 0;
  reg [{idle}:0] idle = 0;
  reg [{samples}:0] sample = 0;
  reg [{events}:0] events = 0;
  reg [{line}:0] line;
  reg [31:0] random = 1;
  integer stimulus, outputs, results, found;
  integer way, row, filled [0:{ways}];
  reg [{output}:0] period [0:({ways} + 1) * {period} - 1];
  wire sample_ready, result_valid;
  wire [{ways}:0] output_valid;
  wire [{outputs}:0] output_payload;
  wire [{results}:0] result_payload;
  wire offered = loaded && idle == 0;
  wire [{events}:0] strobes = offered && fresh ? events : 0;

  core core(
    .clk(clk), .rst(rst), .restart(restart), .live(live), .block_length(block_length),
    .send_totals(send_totals),
    .overrun(strobes[0]), .slip(strobes[1]), .fault(strobes[2]),
    .samples__valid(offered), .samples__ready(sample_ready), .samples__payload(sample),
    .taps__valid(requesting), .taps__ready(request_taken), .taps__payload(request),
    .tap_value(tap_value),
    .outputs__valid(output_valid), .outputs__payload(output_payload),
    .results__valid(result_valid), .results__ready(result_ready), .results__payload(result_payload)
  );

  always @(posedge clk) begin
    playing <= play;
    random <= random * 1664525 + 1013904223;
    result_ready <= play && !blocked && random[31 -: {chance} + 1] >= stall;
    if (play && !playing) begin
      stimulus = $fopen("stimulus.hex", "r");
      outputs = $fopen("outputs.hex", "w");
      results = $fopen("results.hex", "w");
      {{played, cycles, waits, quiet}} <= 0;
      for (way = 0; way <= {ways}; way = way + 1) filled[way] = 0;
    end else if (playing && !play) begin
      $fclose(stimulus);
      $fclose(outputs);
      $fclose(results);
      {{played, loaded}} <= 0;
    end else if (playing) begin
      if (loaded) cycles <= cycles + 1;
      if (offered && !sample_ready) waits <= waits + 1;
      if (offered) fresh <= 0;
      if (loaded && idle != 0) idle <= idle - 1;
      else if (!played && (!loaded || sample_ready)) begin
        found = $fscanf(stimulus, "%h", line);
        {{idle, events, sample}} <= line;
        {{loaded, fresh, played}} <= {{found == 1, 1'b1, found != 1}};
      end
      // Four-state simulators turn an undefined valid into an undefined line.
      // The ways' periods overlap, so each is written when it is whole.
      for (way = 0; way <= {ways}; way = way + 1)
        if (output_valid[way] !== 0) begin
          period[way * {period} + filled[way]] =
            (output_valid[way] ? output_payload : ~output_payload) >> way * ({output} + 1);
          filled[way] = (filled[way] + 1) % {period};
          if (filled[way] == 0)
            for (row = 0; row < {period}; row = row + 1)
              $fwrite(outputs, "%h\\n", period[way * {period} + row]);
        end
      if (result_ready && result_valid !== 0)
        $fwrite(results, "%h\\n", result_valid ? result_payload : ~result_payload);
      if (output_valid || (result_valid && !blocked) || (loaded && (idle != 0 || sample_ready)))
        quiet <= 0;
      else quiet <= quiet + 1;
    end
  end
endmodule
"""


def harness(ports: wiring.Signature, period: int = 1) -> str:
    """The module `TOP`, around a module `core` that has `Core`'s ports, at these widths.

    Where there are several ways, `period` must be the outputs of one.
    """

    def bits(*path: str) -> int:
        members = ports.members
        for name in path[:-1]:
            members = members[name].signature.members
        return Shape.cast(members[path[-1]].shape).width

    widths = {name: bits(name, "payload") for name in ("samples", "taps", "outputs", "results")}
    widths |= {
        "block_length": bits("block_length"),
        "tap_value": bits("tap_value"),
        "ways": bits("outputs", "valid"),
        "output": widths["outputs"] // bits("outputs", "valid"),
        "chance": CHANCE_BITS,
        "events": EVENT_BITS,
        "idle": IDLE_BITS,
        "line": widths["samples"] + EVENT_BITS + IDLE_BITS,
    }
    return _TEMPLATE.format(
        top=TOP, period=period, **{name: each - 1 for name, each in widths.items()}
    )
