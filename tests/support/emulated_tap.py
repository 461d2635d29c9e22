"""The tap's ARM image in QEMU, with a link that a test can cut."""

import os
import select
import signal
import socket
import subprocess
import threading
from contextlib import suppress

from pitlamp_edge.protocols import tap_link
from pitlamp_services.processes.tether import tethered
from tests.support import needs
from tests.support.firmware import built
from tests.support.waiting import eventually

_HALF_THE_RING = 512


class EmulatedTap:
    def __init__(self, wire):
        self.is_linked, self.status = True, None
        self._wire, self._bytes_framed, self._bytes_sent = wire, 0, 0
        self._progress, self._off = threading.Condition(), threading.Event()
        os.set_blocking(wire.far_end, False)

        (self._link, link), (self._bus, bus) = socket.socketpair(), socket.socketpair()
        command = [needs.tool("qemu-system-arm"), "-M", "netduinoplus2", "-nodefaults"]
        command += ["-display", "none", "-kernel", str(built("tap.elf"))]
        for name, end in (("link", link), ("bus", bus)):  # USART1, then USART2
            command += ["-chardev", f"socket,id={name},fd={end.fileno()}"]
            command += ["-serial", f"chardev:{name}"]
        with link, bus:
            self._qemu = subprocess.Popen(
                tethered(command, signal.SIGKILL), pass_fds=[link.fileno(), bus.fileno()]
            )
        self._relay = threading.Thread(target=self._carry, daemon=True)
        self._relay.start()

    def await_boot(self):
        """Until then its UARTs drop what they are sent. A baud rate of 0 changes nothing."""

        def has_answered():
            assert self._qemu.poll() is None
            self._link.sendall(tap_link.encode(tap_link.Poll(0, 0, 0, 0, 0, 0)))
            return self.status

        return eventually(has_answered)

    def hear(self, data):
        """The emulated UART has no baud rate, so the tap's own live frames set the pace."""
        for at in range(0, len(data), _HALF_THE_RING):
            piece = data[at : at + _HALF_THE_RING]
            self._bus.sendall(piece)
            self._bytes_sent += len(piece)
            with self._progress:
                assert self._progress.wait_for(lambda: self._bytes_framed == self._bytes_sent, 90)

    def sent_on_the_bus(self):
        return self._bus.recv(4096) if select.select([self._bus], [], [], 0)[0] else b""

    def _carry(self):
        reader, next_sequence = tap_link.Reader(), 0
        while not self._off.is_set():
            ready = select.select([self._link, self._wire.far_end], [], [], 0.1)[0]
            if (from_edge := self._wire.transmitted()) and self.is_linked:
                self._link.sendall(from_edge)
            data = self._link.recv(65536) if self._link in ready else b""
            if self.is_linked:
                with suppress(BlockingIOError):  # a UART waits for nobody
                    os.write(self._wire.far_end, data)
            for message in reader.feed(data):
                if isinstance(message, tap_link.Status):
                    self.status = message
                elif isinstance(message, tap_link.Frame) and message.sequence == next_sequence:
                    next_sequence += 1
                    with self._progress:
                        self._bytes_framed += len(message.data)
                        self._progress.notify()
            self._off.wait(0.002)  # or it would wake for every byte

    def close(self):
        self._off.set()
        self._relay.join()
        self._qemu.kill()
        self._qemu.wait()
        self._link.close()
        self._bus.close()
