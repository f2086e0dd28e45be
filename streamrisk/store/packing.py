"""Compresses a checkpoint, either whole or as its difference from the one before.

Most of a state is windows of days that move on by one row, so a day's difference is a few percent
of it. Zstandard finds that difference when it is given the earlier state as its dictionary.
"""

import zstandard

DIFFERENCE = b"D"
"""The first byte of a state that needs the one before it."""
_WHOLE = b"W"
_LEVEL = 1
_LARGEST_WINDOW_LOG = 30


def pack(state: bytes, earlier: bytes | None) -> bytes:
    """Compress a state whole, or else so that `earlier` is needed to read it."""
    reach = (len(state) + len(earlier or b"")).bit_length()
    parameters = zstandard.ZstdCompressionParameters.from_level(
        _LEVEL,
        write_checksum=True,  # so that the wrong `earlier` cannot give a wrong state
        window_log=min(max(reach, 10), _LARGEST_WINDOW_LOG),
        # With a smaller table, most of the earlier state is forgotten before it is matched.
        hash_log=min(max(reach - 4, 12), 22),
        min_match=7,
    )
    compressor = zstandard.ZstdCompressor(
        compression_params=parameters, dict_data=_dictionary(earlier)
    )
    return (DIFFERENCE if earlier else _WHOLE) + compressor.compress(state)


def unpack(packed: bytes, earlier: bytes | None) -> bytes:
    """Undo `pack`, or raise a ValueError. The first release's states were never packed."""
    if packed[:1] not in (_WHOLE, DIFFERENCE):
        return packed
    decompressor = zstandard.ZstdDecompressor(
        dict_data=_dictionary(earlier if packed[:1] == DIFFERENCE else None),
        max_window_size=2**_LARGEST_WINDOW_LOG,
    )
    # As a stream, a damaged header cannot ask for any amount of memory.
    stream = decompressor.decompressobj()
    try:
        state = stream.decompress(packed[1:])
    except zstandard.ZstdError as error:
        raise ValueError(str(error)) from None
    if not stream.eof:
        raise ValueError("it is cut short")
    return state


def _dictionary(earlier: bytes | None) -> zstandard.ZstdCompressionDict | None:
    if not earlier:
        return None
    return zstandard.ZstdCompressionDict(earlier, dict_type=zstandard.DICT_TYPE_RAWCONTENT)
