//! The statements that a core has made lately. Most are repeated many times, and only the first need be checked.

use crate::types::event::Key;

const ENTRIES: usize = 1024;

/// A direct-mapped cache. It takes no memory until it is used.
#[derive(Default)]
pub(crate) struct RecentStatements(Vec<Option<(u64, u64, Key)>>);

impl RecentStatements {
    /// Notes a final statement of a value for a subject. Returns whether it is known to repeat one that is no later.
    #[inline(always)]
    pub fn is_repeated(&mut self, subject: u64, value: u64, order: Key) -> bool {
        if self.0.is_empty() {
            self.allocate();
        }
        let entry: &mut Option<(u64, u64, Key)> = &mut self.0[subject as usize % ENTRIES];
        let is_repeated: bool = entry.is_some_and(|known| (known.0, known.1) == (subject, value) && known.2 <= order);
        if !is_repeated {
            *entry = Some((subject, value, order));
        }
        is_repeated
    }

    #[cold]
    fn allocate(&mut self) {
        self.0 = vec![None; ENTRIES];
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::key;

    #[test]
    fn only_the_same_value_in_an_event_that_is_no_earlier_is_a_repeat() {
        let mut recent = RecentStatements::default();
        let statements = [(7, 1, 10), (7, 1, 20), (7, 1, 5), (7, 2, 30), (7 + ENTRIES as u64, 2, 40)];
        let found = statements.map(|(subject, value, time)| recent.is_repeated(subject, value, key(time)));
        assert_eq!(found, [false, true, false, false, false]);
    }
}
