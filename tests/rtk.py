"""The Reconstruction Toolkit's cone beam, in our conventions. Its axis is y, and its z is our image's row."""

import warnings

import numpy as np


class RTK:
    def __init__(self, layout, threads=1):
        with warnings.catch_warnings(action="ignore"):
            import itk
            from itk import RTK as toolkit  # noqa: N811

            itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(threads)
            self._itk, self._rtk, self._layout, self._type = itk, toolkit, layout, itk.Image[itk.F, 3]
            self._geometry = toolkit.ThreeDCircularProjectionGeometry.New()
        for degrees in np.rad2deg(layout.angles):
            self._geometry.AddProjection(layout.source_origin, layout.source_detector, float(degrees))

    def forward(self, volume):
        kind = self._rtk.JosephForwardProjectionImageFilter[self._type, self._type]
        return self._run(kind, self._views(np.zeros(self._layout.data_shape)), self._volume(volume))

    def back(self, sinograms):
        return self._spread(self._rtk.BackProjectionImageFilter[self._type, self._type], sinograms)

    def fdk(self, sinograms):
        return self._spread(self._rtk.FDKConeBeamReconstructionFilter[self._type], sinograms)

    def _spread(self, kind, sinograms):
        return self._run(kind, self._volume(np.zeros(self._layout.volume_shape)), self._views(sinograms))

    def _run(self, kind, target, source):
        step = kind.New()
        step.SetInput(0, target)
        step.SetInput(1, source)
        step.SetGeometry(self._geometry)
        step.Update()
        return self._itk.array_from_image(step.GetOutput()).swapaxes(0, 1)

    def _volume(self, values):
        (rows, columns), side = self._layout.shape, self._layout.pixel_size
        return self._image(
            values, [side] * 3, [(columns - 1) / 2, self._layout.cone.centre_slice, (rows - 1) / 2]
        )

    def _views(self, values):
        layout = self._layout
        return self._image(
            values, [layout.spacing, layout.cone.spacing, 1], [layout.centre, layout.cone.centre_row, 0]
        )

    def _image(self, values, spacing, middle):
        image = self._itk.image_from_array(np.ascontiguousarray(values.swapaxes(0, 1), np.float32))
        image.SetSpacing([float(each) for each in spacing])
        image.SetOrigin((-np.multiply(spacing, middle)).tolist())
        return image
