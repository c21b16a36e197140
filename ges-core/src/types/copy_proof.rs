//! Lets generated code tell the engine which types are `Copy`, in a way that safe code cannot falsify.
//!
//! Rust prefers an inherent constant whose bounds hold to the constant of a trait. So `Probe::<T>::__GES_PROOF` is a proof
//! if `T` is `Copy`, and `None` for any other type.

use std::fmt;
use std::marker::PhantomData;

/// A value of this type exists only if `T` is `Copy`.
pub struct CopyProof<T>(fn(&T) -> T);

impl<T> CopyProof<T> {
    /// Copies a value.
    ///
    /// # Panics
    ///
    /// If there is no proof.
    #[inline(always)]
    pub fn copy(proof: Option<Self>, value: &T) -> T {
        proof.expect("only a type that is `Copy` is copied").0(value)
    }
}

impl<T> fmt::Debug for CopyProof<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CopyProof")
    }
}

/// Stands for a type that may be `Copy`.
#[derive(Debug)]
pub struct Probe<T>(PhantomData<T>);

impl<T: Copy> Probe<T> {
    /// The proof that `T` is `Copy`.
    pub const __GES_PROOF: Option<CopyProof<T>> = Some(CopyProof(|value| *value));
}

/// The fallback for the types that are not `Copy`.
pub trait NotCopy<T> {
    /// There is no proof for such a type.
    const __GES_PROOF: Option<CopyProof<T>> = None;
}

impl<T> NotCopy<T> for Probe<T> {}
