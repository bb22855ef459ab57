"""The emulated N210's faults strike even if the host answers before the next turn."""

import struct

import pytest

from support.n210 import fpga as n210
from support.n210.analogue import Cable
from support.n210.firmware import Hardware

PACKET_SAMPLES = 100


@pytest.fixture
def sent():
    return {n210.RECEIVE_PORT: [], n210.TRANSMIT_PORT: []}


@pytest.fixture
def fpga(sent):
    """Its converters make one sample a tick."""
    fpga = n210.Fpga(Hardware(), lambda port, packet: sent[port].append(packet))
    fpga.poke(n210._RX_PACKET_SAMPLES, PACKET_SAMPLES)
    return fpga


def test_an_overflow_between_two_packets_loses_samples(fpga, sent):
    fpga.receiver.obey(n210._CONTINUE)
    fpga.run_until(PACKET_SAMPLES, Cable())
    fpga.receiver.fail(n210.OVERFLOW)
    fpga.receiver.obey(n210._CONTINUE)
    fpga.run_until(3 * PACKET_SAMPLES, Cable())
    before, _, after = (struct.unpack_from(">Q", p, 8)[0] for p in sent[n210.RECEIVE_PORT])
    assert after - before == 2 * PACKET_SAMPLES


def test_running_dry_is_an_underflow_although_more_samples_come(fpga, sent):
    def give(sequence):
        header = struct.pack(">II", sequence, 1 + PACKET_SAMPLES)
        fpga.transmitter.take(header + bytes(4 * PACKET_SAMPLES))

    give(0)
    fpga.run_until(PACKET_SAMPLES // 2, Cable())
    fpga.transmitter.run_dry()
    give(1)
    fpga.run_until(3 * PACKET_SAMPLES // 2, Cable())
    codes = [struct.unpack_from(">I", p, 16)[0] for p in sent[n210.TRANSMIT_PORT]]
    assert n210._UNDERFLOW in codes and fpga.transmitter.samples_played == PACKET_SAMPLES
