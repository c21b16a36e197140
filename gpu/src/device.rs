//! The batched form of the generator, on a GPU.

use std::sync::LazyLock;

use ges::Completion;
use wgpu::BufferUsages;
use wgpu::util::DeviceExt;

use crate::generator::{INCREMENT, MULTIPLIERS, SHIFT, Steps};

/// The threads of one workgroup.
pub const LANES: usize = 64;

pub struct Gpu {
    device: wgpu::Device,
    queue: wgpu::Queue,
    pipeline: wgpu::ComputePipeline,
}

/// The GPU of this process, or why there is none.
pub static GPU: LazyLock<Result<Gpu, String>> = LazyLock::new(|| pollster::block_on(open()));

async fn open() -> Result<Gpu, String> {
    let adapter =
        wgpu::Instance::default().request_adapter(&Default::default()).await.map_err(|cause| cause.to_string())?;
    let (device, queue) = adapter.request_device(&Default::default()).await.map_err(|cause| cause.to_string())?;
    let constants: [(&str, f64); 4] = [
        ("MULTIPLIER", MULTIPLIERS[0].into()),
        ("INCREMENT", INCREMENT.into()),
        ("SHIFT", SHIFT.into()),
        ("LANES", LANES as f64),
    ];
    let pipeline: wgpu::ComputePipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: None,
        layout: None,
        module: &device.create_shader_module(wgpu::include_wgsl!("generator.wgsl")),
        entry_point: None,
        compilation_options: wgpu::PipelineCompilationOptions { constants: &constants, ..Default::default() },
        cache: None,
    });
    Ok(Gpu { device, queue, pipeline })
}

/// Queues the upload, the computation and the download of a batch, and returns without waiting for them.
pub fn start(inputs: &[Steps]) -> Completion<u32> {
    let Gpu { device, queue, pipeline } = GPU.as_ref().expect("the model has checked that there is a GPU");
    let words: Vec<[u32; 2]> = inputs.iter().map(|steps| [steps.state, steps.count]).collect();
    let calls: wgpu::Buffer = device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
        label: None,
        contents: bytemuck::cast_slice(&words),
        usage: BufferUsages::STORAGE | BufferUsages::COPY_SRC,
    });
    let download: wgpu::Buffer = device.create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size: calls.size(),
        usage: BufferUsages::MAP_READ | BufferUsages::COPY_DST,
        mapped_at_creation: false,
    });
    let bindings: wgpu::BindGroup = device.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout: &pipeline.get_bind_group_layout(0),
        entries: &[wgpu::BindGroupEntry { binding: 0, resource: calls.as_entire_binding() }],
    });

    let mut encoder: wgpu::CommandEncoder = device.create_command_encoder(&Default::default());
    let mut pass: wgpu::ComputePass<'_> = encoder.begin_compute_pass(&Default::default());
    pass.set_pipeline(pipeline);
    pass.set_bind_group(0, &bindings, &[]);
    pass.dispatch_workgroups((inputs.len() / LANES) as u32, 1, 1);
    drop(pass);
    encoder.copy_buffer_to_buffer(&calls, 0, &download, 0, calls.size());
    // A failure shows below, where the buffer cannot be read.
    encoder.map_buffer_on_submit(&download, wgpu::MapMode::Read, .., drop);
    let submission: wgpu::SubmissionIndex = queue.submit([encoder.finish()]).expect("the GPU takes the batch");

    Box::new(move |outputs| {
        // This waits for one batch only. That of the other group of runs stays under way.
        device
            .poll(wgpu::PollType::Wait { submission_index: Some(submission), timeout: None })
            .expect("the GPU answers");
        let bytes: wgpu::BufferView = download.get_mapped_range(..).expect("the results can be read");
        for (output, [state, _]) in outputs.iter_mut().zip(bytemuck::cast_slice::<u8, [u32; 2]>(&bytes)) {
            *output = *state;
        }
    })
}
