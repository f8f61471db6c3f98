import hashlib

import numpy as np

from sae_core.streams import generator, stream_key


def test_a_key_is_the_hash_of_its_parts_and_so_alike_on_every_machine():
    digest = hashlib.blake2b(b"123\x1fpredict\x1f7", digest_size=8).digest()
    assert stream_key(123, "predict", 7) == int.from_bytes(digest, "little")


def test_parts_do_not_run_together():
    assert stream_key(1, 23) != stream_key(12, 3)


def test_a_generator_depends_on_its_parts_alone():
    first = generator(1, "survey", 0).random(3)
    assert np.array_equal(generator(1, "survey", 0).random(3), first)
    assert not np.array_equal(generator(1, "survey", 1).random(3), first)
