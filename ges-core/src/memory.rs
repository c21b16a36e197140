//! Hints to the processor and the kernel. None of them changes what a program does.

#![allow(unsafe_code)]

/// Prefetches the cache line at `address`, which need not be valid.
#[inline]
pub(crate) fn prefetch<T>(address: *const T) {
    // SAFETY: a prefetch is only a hint, allowed for any address, and every x86-64 processor has it.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}

/// Prefetches the cache line at `address` for writing, which takes it out of the caches of other processors.
#[inline]
pub(crate) fn prefetch_for_write<T>(address: *const T) {
    // SAFETY: a prefetch is only a hint, allowed for any address. The x86-64 processors that lack this one ignore it.
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// Makes room for `more` elements in a table that is read at random, on huge pages if it is large.
pub(crate) fn reserve<T>(table: &mut Vec<T>, more: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    if table.capacity() - table.len() >= more {
        return;
    }
    // Capacity that is never touched costs no memory, while each growth copies the whole table. So small tables grow
    // fourfold.
    let factor = if table.capacity() * size_of::<T>() < 128 << 20 { 4 } else { 2 };
    let capacity = (table.len() + more).max(factor * table.capacity());
    if capacity * size_of::<T>() < HUGE_PAGE {
        return table.reserve(more);
    }
    // The kernel applies the advice only to pages that nothing has touched yet, so it comes before the copy. One extra
    // huge page lets the advice cover the end of the table.
    let mut larger = Vec::<T>::with_capacity(capacity + HUGE_PAGE / size_of::<T>());
    #[cfg(target_os = "linux")]
    {
        let start = larger.as_mut_ptr().cast::<libc::c_void>();
        let skipped = start.addr().next_multiple_of(HUGE_PAGE) - start.addr();
        let len = (larger.capacity() * size_of::<T>() - skipped) / HUGE_PAGE * HUGE_PAGE;
        // SAFETY: the range is within the vector's own allocation, and the advice does not change its contents.
        unsafe { libc::madvise(start.wrapping_byte_add(skipped), len, libc::MADV_HUGEPAGE) };
    }
    larger.append(table);
    *table = larger;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_keeps_its_elements_when_it_grows_past_a_huge_page() {
        let mut table = vec![1_u64, 2, 3];
        for more in [10, 1 << 20] {
            reserve(&mut table, more);
            assert!(table.capacity() >= 3 + more);
            assert_eq!(table, [1, 2, 3]);
        }
    }
}
