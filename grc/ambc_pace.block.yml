id: ambc_pace

label: Pace

category: '[Ambient Backscatter]'

flags: [python, throttle]

parameters:
- id: rate
  label: Items a second
  dtype: real
  default: '1e6'
- id: vlen
  label: Vector length
  dtype: int
  default: '1'
  hide: ${ 'part' if vlen == 1 else 'none' }
- id: follow
  label: Follow rate tags
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'none' if follow else 'part' }

inputs:
- domain: stream
  dtype: complex
  vlen: ${ vlen }

outputs:
- domain: stream
  dtype: complex
  vlen: ${ vlen }

asserts:
- ${ rate > 0 }
- ${ vlen >= 1 }

templates:
  imports: from gnuradio import blocks
  make: |-
    blocks.throttle(gr.sizeof_gr_complex * ${vlen}, ${rate}, not ${follow})
    self.${id}.set_max_noutput_items(max(int(${rate} / 20), 1))
  callbacks:
  - set_sample_rate(${rate})

documentation: |-
  The stock throttle, handing on at most a twentieth of a second at a time, so that a view moves smoothly.
  Companion's own Throttle does that from GNU Radio 3.10.6 on, where it replaced an older one. This works in every 3.10.

  Items a second: samples, or vectors.
  Vector length: the samples in each item.
  Follow rate tags: whether to change to the rate that a Recording Source tells.

file_format: 1
