//! Foreign calls and callbacks that can pause.
