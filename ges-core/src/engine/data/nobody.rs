//! The placeholder entity of set-up and of vacant slots.

use serde::{Deserialize, Serialize};

use crate::types::route::{Direct, Route};
use crate::{Entity, EntityId, EntityProxy, Proxy};

/// The entity of set-up, and its own proxy. No model can name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[doc(hidden)]
pub struct Nobody;

impl Entity for Nobody {
    type Proxy = Self;
    const NAME: &'static str = "set-up";
    type OwnDelay = ();
    type OwnWait = ();
    type OwnWaitUntil = ();
    type OwnProxy = ();
    const __GES_COPY: Option<fn(&Self) -> Self> = Some(|nobody| *nobody);
}

impl EntityProxy for Nobody {
    type Entity = Self;
}

impl Proxy for Nobody {
    type With<Mode> = Self;
    const __GES_NAME: &'static str = "set-up";

    fn __ges_with<Mode>(_: Route<Mode>) -> Self {
        Self
    }

    fn __ges_new(_: Route<Direct>) -> Self {
        Self
    }

    fn id(self) -> EntityId {
        EntityId::SETUP
    }
}
