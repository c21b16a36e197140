//! A sorted map that keeps its first entry in place.
//!
//! Most hosts have one operation at a time. With thousands of hosts, each visit to the heap for it would miss the cache.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
#[serde(bound(deserialize = "K: Deserialize<'de> + Ord, V: Deserialize<'de>"))]
pub(crate) struct Ordered<K, V> {
    /// The entry with the least key. There is none only if the map is empty.
    first: Option<(K, V)>,
    rest: BTreeMap<K, V>,
}

impl<K, V> Default for Ordered<K, V> {
    fn default() -> Self {
        Self { first: None, rest: BTreeMap::new() }
    }
}

impl<K: Ord + Copy, V> Ordered<K, V> {
    pub fn len(&self) -> usize {
        usize::from(self.first.is_some()) + self.rest.len()
    }

    pub fn first_key(&self) -> Option<K> {
        self.first.as_ref().map(|(key, _)| *key)
    }

    /// Adds an entry, whose key must be new.
    pub fn insert(&mut self, key: K, value: V) {
        let is_first: bool = self.first_key().is_none_or(|first| key < first);
        if let Some((key, value)) = if is_first { self.first.replace((key, value)) } else { Some((key, value)) } {
            self.rest.insert(key, value);
        }
    }

    pub fn remove(&mut self, key: K) -> Option<V> {
        if self.first_key() != Some(key) {
            return self.rest.remove(&key);
        }
        std::mem::replace(&mut self.first, self.rest.pop_first()).map(|(_, value)| value)
    }

    /// The keys from `least` to `most`, in order.
    pub fn keys_between(&self, least: K, most: K) -> Vec<K> {
        let first: Option<K> = self.first_key().filter(|key| (least..=most).contains(key));
        first.into_iter().chain(self.rest.range(least..=most).map(|(key, _)| *key)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_key_is_first_through_insertions_and_removals() {
        let mut map = Ordered::default();
        [5, 3, 8, 4].into_iter().for_each(|key| map.insert(key, 10 * key));
        assert_eq!((map.len(), map.first_key(), map.keys_between(3, 5)), (4, Some(3), vec![3, 4, 5]));
        assert_eq!([3, 3, 5].map(|key| map.remove(key)), [Some(30), None, Some(50)]);
        assert_eq!((map.len(), map.first_key()), (2, Some(4)));
    }
}
