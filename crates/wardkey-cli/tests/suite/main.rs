//! The binary, in processes of its own.
#![allow(clippy::unwrap_used)]

mod check;
mod cluster;
mod commands;
mod config;
mod console;
mod environment;
mod files;
mod forward_auth;
mod gateway;
mod import;
mod jwt;
mod limits;
mod migrate;
mod no_database;
mod redis;
mod released;
mod serve;
mod settings;
mod signed_routes;
mod support;
mod terminal;
mod upstream;
