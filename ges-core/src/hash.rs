//! The hash behind digests, method ids and entity ids.
//!
//! Hash values are part of a run's result, so the function is written out here, where no compiler or dependency can
//! change it. It detects accidental differences, and is no defence against an adversary.

/// Folds `word` into `state`. For a fixed word this is a bijection, so a chain never forgets a difference.
#[inline]
pub(crate) const fn fold(state: u64, word: u64) -> u64 {
    let product = (state ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (product ^ (product >> 29)).wrapping_add(0x2545_f491_4f6c_dd1d)
}

/// Folds two words into `state`, at less than the cost of two folds.
#[inline]
pub(crate) const fn fold_pair(state: u64, first: u64, second: u64) -> u64 {
    fold(state.wrapping_add(first.wrapping_mul(0xd6e8_feb8_6659_fd93)), second)
}

/// Spreads every bit of `state` over the whole word.
#[inline]
pub(crate) const fn finish(state: u64) -> u64 {
    fold(fold(fold(state, 1), 2), 3)
}

/// Folds a byte string, with its length, into `state`.
pub(crate) const fn fold_bytes(mut state: u64, mut bytes: &[u8]) -> u64 {
    state = fold(state, bytes.len() as u64);
    while let Some((word, rest)) = bytes.split_first_chunk::<8>() {
        state = fold(state, u64::from_le_bytes(*word));
        bytes = rest;
    }
    let mut tail = 0;
    while let [byte, rest @ ..] = bytes {
        tail = tail << 8 | *byte as u64;
        bytes = rest;
    }
    fold(state, tail)
}

/// A checksum that detects damaged bytes.
#[must_use]
pub fn checksum(bytes: &[u8]) -> u64 {
    // The four chains are independent, so that the processor can overlap their multiplications.
    let (blocks, rest) = bytes.as_chunks::<32>();
    let add = |sums: [u64; 4], block: &[u8; 32]| {
        std::array::from_fn(|at| fold(sums[at], u64::from_le_bytes(block.as_chunks().0[at])))
    };
    let sums: [u64; 4] = blocks.iter().fold([0; 4], add);
    let state: u64 = sums.into_iter().fold(bytes.len() as u64, fold);
    fold_bytes(state, rest)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn zero_bytes_of_different_lengths_hash_differently() {
        let hashes: BTreeSet<u64> = (0..=20).map(|length| fold_bytes(0, &[0; 20][..length])).collect();
        assert_eq!(hashes.len(), 21);
    }

    #[test]
    fn the_checksum_notices_any_flipped_bit() {
        // Two blocks, a whole word and a tail take every path.
        let bytes: Vec<u8> = (0..2 * 32 + 8 + 3).collect();
        for bit in 0..8 * bytes.len() {
            let mut damaged = bytes.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_ne!(checksum(&damaged), checksum(&bytes), "bit {bit}");
        }
    }
}
