"""GNU Radio's usual QPSK receiver. The system Python runs it, and it prints its CPU seconds."""

import sys
import time

from gnuradio import blocks, digital, gr
from gnuradio.filter import firdes

SAMPLES_PER_SYMBOL, FILTERS = 4, 32
# The samples are at -20 dBFS. The filter makes that up, so that it needs no gain control.
GAIN = 10
# Narrow enough not to slip at this noise.
TIMING_BANDWIDTH, CARRIER_BANDWIDTH = 0.005, 0.005


def main() -> None:
    samples_path, symbols_path = sys.argv[1:]
    taps = firdes.root_raised_cosine(
        GAIN * FILTERS, FILTERS * SAMPLES_PER_SYMBOL, 1, 0.35, 11 * SAMPLES_PER_SYMBOL * FILTERS
    )
    graph = gr.top_block()
    sink = blocks.file_sink(gr.sizeof_char, symbols_path)
    graph.connect(
        blocks.file_source(gr.sizeof_gr_complex, samples_path, False),
        digital.pfb_clock_sync_ccf(SAMPLES_PER_SYMBOL, TIMING_BANDWIDTH, taps, FILTERS, 16, 1.5, 1),
        digital.costas_loop_cc(CARRIER_BANDWIDTH, 4),
        digital.constellation_decoder_cb(digital.constellation_qpsk().base()),
        sink,
    )
    start_s = time.process_time()
    graph.run()
    print(time.process_time() - start_s)
    sink.close()


if __name__ == "__main__":
    main()
