//! Finds a window that is worth sharing, lends its groups, and takes them back.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::costs::{CostId, Costs};
use super::loan::{Loan, Place, Repayment};
use super::window::{Terms, Window, WindowWork};
use crate::engine::core::Core;
use crate::engine::data::messages::{Broadcast, Outbox};
use crate::engine::parts::directory::Location;
use crate::engine::parts::ids::SlotId;
use crate::engine::parts::run_state::Failure;
use crate::queue::{Entry, EventId};
use crate::types::event::{Event, Key};
use crate::{EntityId, Time};
