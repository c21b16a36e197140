//! Appends whole words to a buffer of bytes, which journals do for every event.

#![allow(unsafe_code)]

/// Appends words in little-endian order. `extend_from_slice` is not always inlined, and then calls `memcpy` for them.
#[inline(always)]
pub(crate) fn append_words<const N: usize>(out: &mut Vec<u8>, words: [u64; N]) {
    out.reserve(8 * N);
    // SAFETY: there is room for `N` more words, which are written before the length takes them in.
    unsafe {
        out.as_mut_ptr().add(out.len()).cast::<[u64; N]>().write_unaligned(words.map(u64::to_le));
        out.set_len(out.len() + 8 * N);
    }
}
