// The generator of examples/kernels/generator.rs, with one thread for each call.

override MULTIPLIER: u32;
override INCREMENT: u32;
override SHIFT: u32;
override LANES: u32;

// Each call has its state and its number of steps. The state is advanced in place.
@group(0) @binding(0) var<storage, read_write> calls: array<vec2<u32>>;

@compute @workgroup_size(LANES)
fn advance(@builtin(global_invocation_id) id: vec3<u32>) {
    var state = calls[id.x].x;
    let count = calls[id.x].y;
    for (var done = 0u; done < count; done++) {
        let next = state * MULTIPLIER + INCREMENT;
        state = next ^ (next >> SHIFT);
    }
    calls[id.x].x = state;
}
