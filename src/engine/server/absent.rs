//! Only Linux has sound servers that pose as cards. `mixer` deals with Windows's.

use super::Needs;
use super::devices::{Card, Direction};
use super::status::StreamStatus;
use crate::base::error::Result;
use std::sync::Arc;

#[derive(Clone, Copy)]
pub enum Server {}

pub struct ServerStream {
    pub is_checked: bool,
}

impl Server {
    pub fn behind(_: &Card, _: Direction) -> Option<Self> {
        None
    }

    pub fn name(self) -> &'static str {
        match self {}
    }

    pub(super) fn start(
        self,
        _: &Card,
        _: cpal::StreamConfig,
        _: Needs,
        _: Arc<StreamStatus>,
        _: impl FnMut(&mut [f32], f64),
    ) -> Result<ServerStream> {
        match self {}
    }
}
