//! Values by number. Which number comes next can reach the last bits of a sum, so a checkpoint must keep that too, and
//! no dependency may decide it.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(super) struct Arena<T> {
    places: Vec<Option<T>>,
    /// The last is the next to be filled.
    vacant: Vec<usize>,
}

impl<T> Default for Arena<T> {
    fn default() -> Self {
        Self { places: Vec::new(), vacant: Vec::new() }
    }
}

impl<T> Arena<T> {
    /// The number that the next value will get.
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
        self.places[key].take().expect("it is there")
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

    /// Whether the vacant places are those that it lists, each once.
    pub fn is_whole(&self) -> bool {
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
        self.get(key).expect("it is there")
    }
}

impl<T> IndexMut<usize> for Arena<T> {
    fn index_mut(&mut self, key: usize) -> &mut T {
        self.get_mut(key).expect("it is there")
    }
}
