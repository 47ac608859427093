"""The emulated machine keeps to itself."""

import socket
import uuid


def test_its_abstract_sockets_are_apart_from_the_host_s(pi):
    name = f"\0casedhole-test-{uuid.uuid4().hex[:12]}"
    with socket.socket(socket.AF_UNIX) as outside:
        outside.bind(name)
        outside.listen()
        shown = pi.run(f"""
            import socket
            show(socket.socket(socket.AF_UNIX).connect_ex({name!r}) == 0)
            inside = socket.socket(socket.AF_UNIX)
            inside.bind({name!r})
            inside.listen()
            show(socket.socket(socket.AF_UNIX).connect_ex({name!r}) == 0)
        """)
    assert shown == [False, True]
