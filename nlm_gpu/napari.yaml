name: nlm-gpu
display_name: nlm_gpu
contributions:
  commands:
    - id: nlm-gpu.widget
      title: Denoise by non-local means
      python_name: nlm_gpu.napari:DenoiseWidget
  widgets:
    - command: nlm-gpu.widget
      display_name: Denoise
