mod batch;
mod odf;

fn main() {}
