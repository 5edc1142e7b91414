from multiprocessing import Pipe

from gmanet.harness import Lab


def test_ofctl_hands_its_arguments_to_the_emulation():
    near, far = Pipe()
    with near, far:
        far.send((None, "the flows"))
        assert Lab(near).ofctl("s1", "dump-flows", "table=2") == "the flows"
        assert far.recv() == ("ofctl", ("s1", "dump-flows", "table=2"))
