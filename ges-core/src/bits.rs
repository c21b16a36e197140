//! Words that stand for sets of small numbers.

/// The positions of the bits that are set in a word, from the lowest on.
#[inline]
pub fn ones(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest: u32 = word.trailing_zeros();
        word &= word.checked_sub(1)?;
        Some(lowest as usize)
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_set_bits_come_in_order() {
        assert!(super::ones(1 << 63 | 0b10_0101).eq([0, 2, 5, 63]));
        assert_eq!(super::ones(0).next(), None);
    }
}
