//! The code that the kernel and user space share.

#![no_std]
