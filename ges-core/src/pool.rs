//! Blocks of memory for short-lived values: large arguments of calls, and the places that hold entities.
//!
//! Every block comes from the global allocator, so any thread may free it. A thread keeps the small blocks that it
//! frees on one free list per size class, so a steady stream of calls allocates nothing.

#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::{self, NonNull};

/// The step between size classes, and the alignment of every block on a free list.
const STEP: usize = 16;
const CLASSES: usize = 64;
const BYTES_PER_LIST: usize = 1 << 20;

/// The free list of one size class. The first word of each block points to the next block.
struct List {
    head: Cell<Option<NonNull<u8>>>,
    bytes: Cell<usize>,
}

struct Lists([List; CLASSES]);

thread_local! {
    static LISTS: Lists = const { Lists([const { List { head: Cell::new(None), bytes: Cell::new(0) } }; CLASSES]) };
}

impl List {
    #[inline]
    fn pop(&self, size: usize) -> Option<NonNull<u8>> {
        let block = self.head.get()?;
        // SAFETY: `free` wrote the link into this block, which has been ours since.
        self.head.set(unsafe { block.cast().read() });
        self.bytes.set(self.bytes.get() - size);
        Some(block)
    }
}

impl Drop for Lists {
    fn drop(&mut self) {
        for (class, list) in self.0.iter().enumerate() {
            let layout = class_layout(class);
            while let Some(block) = list.pop(layout.size()) {
                // SAFETY: the blocks of a list were allocated with the layout of its class.
                unsafe { alloc::dealloc(block.as_ptr(), layout) };
            }
        }
    }
}

/// The size class of a layout that is not empty, or `None` if the layout is too large or too strictly aligned.
#[inline]
fn class_of(layout: Layout) -> Option<usize> {
    (layout.size() <= STEP * CLASSES && layout.align() <= STEP).then(|| (layout.size() - 1) / STEP)
}

#[inline]
fn class_layout(class: usize) -> Layout {
    Layout::from_size_align((class + 1) * STEP, STEP).expect("a small size and a power of two")
}

/// Returns an uninitialised block that fits `layout`.
#[inline]
pub(crate) fn allocate(mut layout: Layout) -> NonNull<u8> {
    if layout.size() == 0 {
        return NonNull::new(ptr::without_provenance_mut(layout.align())).expect("an alignment is not zero");
    }
    if let Some(class) = class_of(layout) {
        layout = class_layout(class);
        if let Ok(Some(block)) = LISTS.try_with(|lists| lists.0[class].pop(layout.size())) {
            return block;
        }
    }
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc::alloc(layout) }).unwrap_or_else(|| alloc::handle_alloc_error(layout))
}

/// Puts a block on its free list, or deallocates it if that list is full or the block has no size class.
///
/// # Safety
///
/// `block` came from [`allocate`] with the same layout, and is never used again.
#[inline]
pub(crate) unsafe fn free(block: NonNull<u8>, mut layout: Layout) {
    if layout.size() == 0 {
        return;
    }
    if let Some(class) = class_of(layout) {
        layout = class_layout(class);
        let kept = LISTS.try_with(|lists| {
            let list = &lists.0[class];
            let has_room = list.bytes.get() < BYTES_PER_LIST;
            if has_room {
                // SAFETY: the block is ours now, and at least a word in size and alignment.
                unsafe { block.cast().write(list.head.replace(Some(block))) };
                list.bytes.set(list.bytes.get() + layout.size());
            }
            has_room
        });
        if kept == Ok(true) {
            return;
        }
    }
    // SAFETY: `allocate` rounded the layout in the same way.
    unsafe { alloc::dealloc(block.as_ptr(), layout) };
}

#[cfg(test)]
mod tests {
    use super::*;

    fn layout(size: usize, align: usize) -> Layout {
        Layout::from_size_align(size, align).unwrap()
    }

    #[test]
    fn a_class_covers_sixteen_sizes() {
        let classes = [1, 16, 17, 1024, 1025].map(|size| class_of(layout(size, 8)));
        assert_eq!(classes, [Some(0), Some(0), Some(1), Some(63), None]);
        assert_eq!(class_of(layout(32, 32)), None);
    }

    #[test]
    fn a_freed_block_serves_the_next_request_of_its_class() {
        let block = allocate(layout(33, 1));
        // SAFETY: the block has this layout, and is not used again until the pool returns it.
        unsafe { free(block, layout(33, 1)) };
        assert_eq!(allocate(layout(48, 16)), block);
        // SAFETY: the pool has just returned the block for this layout.
        unsafe { free(block, layout(48, 16)) };
    }

    #[test]
    fn every_block_is_aligned() {
        for wanted in [layout(0, 64), layout(1, 16), layout(64, 64), layout(5000, 128)] {
            let block = allocate(wanted);
            assert_eq!(block.addr().get() % wanted.align(), 0);
            // SAFETY: the block has this layout, and is not used again.
            unsafe { free(block, wanted) };
        }
    }

    #[test]
    fn a_free_list_stops_growing_at_its_limit() {
        let largest = layout(STEP * CLASSES, STEP);
        let blocks: Vec<_> = (0..2 * BYTES_PER_LIST / largest.size()).map(|_| allocate(largest)).collect();
        for block in blocks {
            // SAFETY: the block has this layout, and is not used again.
            unsafe { free(block, largest) };
        }
        assert_eq!(LISTS.with(|lists| lists.0[CLASSES - 1].bytes.get()), BYTES_PER_LIST);
    }
}
