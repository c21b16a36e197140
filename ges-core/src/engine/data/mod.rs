//! Plain data that the engine exchanges with the runtime. Nothing here knows a core or its parts.

pub(super) mod cost_trace;
pub(super) mod errors;
pub(super) mod final_states;
pub(super) mod load_report;
pub(super) mod manifest;
pub(super) mod messages;
pub(super) mod nobody;
pub(super) mod observation;
pub(super) mod rank_map;
pub(super) mod report;
pub(super) mod round_trip;
pub(super) mod settings;
pub(super) mod staged;
pub(super) mod statistics;
pub(super) mod transcript;
