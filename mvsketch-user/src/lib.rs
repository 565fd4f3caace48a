//! The mvsketch daemon and tools.
