//! A slab of values by key. The choice of the next key can change the last bits of a sum, so a checkpoint must keep the
//! order of the vacant keys too, and no dependency may decide it.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(super) struct Arena<T> {
    places: Vec<Option<T>>,
    /// The vacant keys. The last one is filled next.
    vacant: Vec<usize>,
}

impl<T> Default for Arena<T> {
    fn default() -> Self {
        Self { places: Vec::new(), vacant: Vec::new() }
    }
}

impl<T> Arena<T> {
    /// The key that the next value will get.
    pub fn vacant_key(&self) -> usize {
        self.vacant.last().copied().unwrap_or(self.places.len())
    }

    pub fn insert(&mut self, value: T) -> usize {
        let key = self.vacant.pop().unwrap_or_else(|| {
            self.places.push(None);
            self.places.len() - 1
        });
        self.places[key] = Some(value);
        key
    }

    pub fn remove(&mut self, key: usize) -> T {
        self.vacant.push(key);
        self.places[key].take().expect("the key is occupied")
    }

    pub fn get(&self, key: usize) -> Option<&T> {
        self.places.get(key)?.as_ref()
    }

    pub fn get_mut(&mut self, key: usize) -> Option<&mut T> {
        self.places.get_mut(key)?.as_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &T)> {
        self.places.iter().enumerate().filter_map(|(key, place)| Some((key, place.as_ref()?)))
    }

    /// Whether `vacant` lists exactly the empty places, each once.
    pub fn is_consistent(&self) -> bool {
        let mut listed = self.vacant.clone();
        listed.sort_unstable();
        listed.into_iter().eq((0..self.places.len()).filter(|&key| self.places[key].is_none()))
    }

    pub fn len(&self) -> usize {
        self.places.len() - self.vacant.len()
    }
}

impl<T> Index<usize> for Arena<T> {
    type Output = T;

    fn index(&self, key: usize) -> &T {
        self.get(key).expect("the key is occupied")
    }
}

impl<T> IndexMut<usize> for Arena<T> {
    fn index_mut(&mut self, key: usize) -> &mut T {
        self.get_mut(key).expect("the key is occupied")
    }
}
