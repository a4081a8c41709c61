"""One bead, scanned by each maker's scanner and stored as that maker does. Each gives the file to open.

The frames come from where source, panel and bead stand in the room, and owe nothing to the readers.
"""

import json

import frame_files
import numpy as np
import tifffile
from beads import chords_mm
from scipy.spatial.transform import Rotation

BEAD, RADIUS, MU, WHITE = np.array([9.0, -5.0, 4.0]), 5.0, 0.1, 50000
TO_AXIS, TO_PANEL, COLUMNS, ROWS, PIXEL, VIEWS = 300, 500, 40, 30, 2.0, 24
TURN = np.arange(VIEWS) * 360 / VIEWS


def counts(source, middle, across, down, bead=BEAD):
    columns, rows = (np.arange(n) - (n - 1) / 2 for n in (COLUMNS, ROWS))
    pixels = middle + PIXEL * (columns[None, :, None] * across + rows[:, None, None] * down)
    return np.rint(WHITE * np.exp(-MU * chords_mm(np.array(source), pixels, bead, RADIUS))).astype(np.uint16)


def turntable(degrees, right=0.0, up=0.0, axis=0.0, roll=0.0):
    """The table turns anticlockwise from above, and frames are as the source sees them, top row first.

    The panel is moved to the `right` and `up`, and the `axis` to the right, or rolled about the beam.
    """
    table = Rotation.from_euler("y", roll, degrees=True)
    beads = (table * Rotation.from_euler("z", np.c_[degrees], degrees=True)).apply(BEAD) + np.array(
        [axis, 0, 0]
    )
    shifts = np.broadcast_arrays(right, up, degrees)
    return np.array(
        [
            counts([0, -TO_AXIS, 0], [x, TO_PANEL - TO_AXIS, z], np.eye(3)[0], -np.eye(3)[2], bead)
            for x, z, _, bead in zip(*shifts, beads, strict=True)
        ]
    )


def gantry(degrees, right=0.0, up=0.0):
    """The source goes round as IEC 61217's gantry does."""
    return turntable(-np.asarray(degrees), right, up)


def save(folder, name, frames, first=0):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    for i, frame in enumerate(frames, first):
        tifffile.imwrite(folder / (name % i if "%" in name else name), frame)


def write(path, text, encoding="cp1252"):
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    return path


def bruker(folder):
    frames = turntable(TURN, up=2.5 * PIXEL)[:, :, ::-1]  # As the camera sees them.
    save(folder, "bead [1]~00%08d.tif", frames)
    save(folder, "bead [1]~00_arc.tif", frames[:1])
    return write(
        folder / "renamed.log",
        f"""[System]\nScanner=SkyScan1272\nCamera Pixel Size (um)=9.0\n[Acquisition]
Filename Prefix=bead [1]~00
Number Of Files=  {VIEWS}\nNumber Of Rows= {ROWS}\nNumber Of Columns= {COLUMNS}\nOptical Axis (line)=  12
Camera to Source (mm)={TO_PANEL}\nObject to Source (mm)={TO_AXIS}\nSource Voltage (kV)=  80
Image Pixel Size (um)=1200,0\nReference Intensity={WHITE}\nRotation Step (deg)=15.000\nFilter=Al 0.25mm
Rotation Direction=CC\n[Reconstruction]\nPixel Size (um)=7\nFilter type=0\n""",
    )


def phoenix(folder, sign=1):
    """`sign` is how the listed shifts show in the frames."""
    angles, shifts = np.r_[TURN, 360], np.random.default_rng(0).integers(-3, 4, VIEWS + 1) * PIXEL
    save(folder, "bead7%05d.tif", turntable(angles, -sign * shifts, axis=-1.5 * PIXEL * 0.6)[:, :, ::-1], 1)
    rows = "".join(
        f"{i + 1}\t0\t230\t-300\t{a:.7f}\t{x:.7f}\t0\t\n" for i, (a, x) in enumerate(np.c_[angles, shifts])
    )
    write(
        folder / "bead7.pcj",
        f"[Info]\nNumImages={VIEWS}\n[Data]\n;ImgNr\tXS\t\tYS\t\tZS\tRS\tXD\tWarmup\n{rows}",
    )
    return write(
        folder / "bead7.pca",
        f"""[General]\nSystemName=\u00b5CT\n[Geometry]\nFDD={TO_PANEL}\nFOD={TO_AXIS}\nVoxelSizeX=1.2
CalibValue=1.5
cx=19.5\ncy=14.5\n[CalibValue]\nNumberImages=18\n[CT]\nNumberImages={VIEWS}\nRotationSector=360\n[Image]
DimX={COLUMNS}\nDimY={ROWS}\nFreeRay={WHITE}\n[Detector]\nPixelsizeX=1\n[Xray]\nVoltage=80
Filter=0.25 mm Al\n""",
    )


def nikon(folder):
    readings = np.arange(VIEWS + 1) * 15.04 + np.random.default_rng(0).uniform(0, 3, VIEWS + 1)
    # Its z runs down the frame, so this is the same room upside down.
    save(folder, "bead_%04d.tif", turntable(readings - 180, axis=3)[:, ::-1], 1)
    rows = "".join(f"{i + 1}\t{angle % 360:08.4f}\t{i:08.4f}\n" for i, angle in enumerate(readings))
    write(
        folder / "_ctdata.txt",
        f"Projections\tFrames\tExposure(ms)\n{VIEWS}\t1\t708.00\nProjection\tAngle(deg)\tTime(s)\n{rows}",
    )
    return write(
        folder / "bead.xtekct",
        f"""[XTekCT]\nName=bead\nSrcToObject={TO_AXIS}\nSrcToDetector={TO_PANEL}\nDetectorPixelsX={COLUMNS}
DetectorPixelsY={ROWS}\nDetectorPixelSizeX=2\nDetectorPixelSizeY=2\nProjections={VIEWS}\nAngularStep=15.04
WhiteLevel={WHITE}\nObjectOffsetX=3\n[Xrays]\nXraykV=80\n[CTPro]\nFilter_ThicknessMM=0.25
Filter_Material=Aluminium\n""",
    )


def north_star(folder, quarters=3):
    frames = np.rot90(turntable(TURN, right=3, up=-2), quarters, (1, 2))[:, :, ::-1]
    save(folder, "Radiographs-bead/bead-radio%04d.tif", np.concatenate([frames, frames[:1]]) + 100)
    save(folder, "Corrections/gain0.tif", np.full_like(frames[:1], WHITE + 100))
    save(folder, "Corrections/offset.tif", np.full_like(frames[:1], 100))
    return write(
        folder / "bead.nsipro",
        f"""<NSI Reconstruction Project>\n<Comments>a & b\n<Object Radiograph>
  <file>Radiographs-bead\\bead-radio*.tif
<pitch>2 2\n<number>{VIEWS}\n<angleStep>15\n</Object Radiograph>\n<Correction>\n<flipH>True\n<flipV>False
<rotate>{90 * quarters}\n</Correction>\n<Geometry>\n<Radiograph>\n<number>60\n</Radiograph>
<clockwise>False\n<Result>
<source>0 0 -300\n<axis>0 -1 0\n<center>0 0 0\n<reference>36 27 200\n<normal>0 0 1\n<horizontal>-1 0 0
</Result>
</Geometry>\n<Source>\n<kV>80\n</Source>\n<Detector>\n<width pixels>{frames.shape[2]}
<height pixels>{frames.shape[1]}
</Detector>\n<fixturing>\n<phys filter>0.25mm Al\n</NSI Reconstruction Project>\n""",
    )


def tescan(folder):
    frames = turntable(np.r_[TURN, 360], right=-4, up=2, axis=-1.2)
    save(folder, "scan_%06d.tif", frames + 100)
    save(folder, "io%06d.tif", np.full_like(frames[:2], WHITE + 100))
    save(folder, "di%06d.tif", np.full_like(frames[:1], 100))
    write(folder / "scan settings.txt", "ScanID : 1\nFilter : Al 0.25 mm\n")
    return write(
        folder / "data settings XRE.txt",
        f"""[Tube settings]\nkV set value = 80.0\n[Camera settings]\nBinned pixelsize (mm) = 2.0
Columns = {COLUMNS}
Rows = "{ROWS}"\n[Acquisition settings]\nFile base name = "scan_"\nprojs_per_360 = {VIEWS}
total projections = {VIEWS + 1}\n[CT-parameters IN]\nStart angle = "0"\nLast angle = "360"\nSOD = "{TO_AXIS}"
SDD = "{TO_PANEL}"\nCOR = "21"\nVC = "16"\nHC = "22"\nDirection = "0.0"\n""",
    )


def rx_solutions(folder):
    rows = ["name;;source;;;Imager Center;;;Imager Top;;;Imager Right;;;", ";x;y;z;x;y;z;x;y;z;x;y;z"]
    for i, angle in enumerate(TURN):
        turn = Rotation.from_euler("y", angle, degrees=True)
        source, middle, top, right = turn.apply(
            [[0, -99, 300], [2, -96, -200], [2, -66, -200], [42, -96, -200]]
        )
        bead = [BEAD[0], BEAD[2] - 99, -BEAD[1]]
        save(
            folder,
            f"Proj/img_{i:05d}.tif",
            [counts(source, middle, (right - middle) / 40, (middle - top) / 30, bead)],
        )
        rows.append(
            f"G:\\Tomo\\Proj\\img_{i:05d}.tif;"
            + "".join(f"{x:.6g};" for x in np.r_[source, middle, top, right])
        )
    write(folder / "geom.csv", "\n".join(rows))
    return write(
        folder / "unireconstruction.xml",
        f"""<?xml version='1.0'?><unireconstruction><conebeam><volume_acquisition><voxelSize X="1.2"/>
</volume_acquisition><volume><voxelSize X="9"/></volume><profile images="{VIEWS}" turns="1"/><acquisitioninfo>
<xray voltage="80"/><geometry sdd="{TO_PANEL}" sod="{TO_AXIS}"/></acquisitioninfo></conebeam>
</unireconstruction>""",
    )


def ctsimu(folder):
    def xyz(*values):
        return {axis: {"value": value} for axis, value in zip("xyz", values, strict=True)}

    def part(y_cm, u, w, *deviations):
        centre = xyz(0, 0, 0) | {"y": {"value": y_cm, "unit": "cm"}}
        return {"center": centre, "vector_u": xyz(*u), "vector_w": xyz(*w), "deviations": deviations}

    rise = {"value": 0, "unit": "mm", "drifts": [{"value": [-3, 3]}]}
    roll = {"type": "rotation", "axis": "y", "amount": {"value": np.radians(8), "unit": "rad"}}
    secret = {"type": "translation", "axis": "x", "amount": 50, "known_to_reconstruction": False}
    save(folder, "projections/bead_%04d.tif", turntable(-TURN, up=np.linspace(-3, 3, VIEWS), roll=8))
    scenario = {
        "file": {"file_type": "CTSimU Scenario"},
        "geometry": {
            "source": part(0, (1, 0, 0), (0, 1, 0)),
            "stage": part(30, (1, 0, 0), (0, 0, 1), roll, secret),
            "detector": part(50, (1, 0, 0), (0, 1, 0), {"type": "translation", "axis": "z", "amount": rise}),
        },
        "detector": {
            "columns": {"value": COLUMNS},
            "rows": ROWS,
            "pixel_pitch": {axis: {"value": 2000, "unit": "um"} for axis in "uv"},
            "gray_value": {"imax": {"value": WHITE}, "imin": None},
        },
        "source": {
            "voltage": {"value": 80, "unit": "kV"},
            "filters": [{"material_id": "Al", "thickness": 0.25}],
        },
        "acquisition": {
            "start_angle": 0,
            "stop_angle": 360,
            "direction": "CW",
            "number_of_projections": VIEWS,
        },
        "materials": [{"id": "Al", "density": {"value": 2699, "unit": "kg/m^3"}, "composition": "Al"}],
    }
    return write(folder / "bead.json", json.dumps(scenario))


def rt_image(folder):
    angles = (170 - TURN) % 360
    for i, frame in enumerate(gantry(angles, right=5, up=-1)):
        frame_files.dicom(
            path := folder / f"RI.2.25.{i * 7919 % 101}",
            frame,
            InstanceNumber=i,
            GantryAngle=angles[i],
            KVP=80,
            RadiationMachineSAD=TO_AXIS,
            RTImageSID=TO_PANEL,
            ImagePlanePixelSpacing=[2, 2],
            RTImagePosition=[-39, 28],
            XRayImageReceptorTranslation=[5, 0, -200],
        )
    return path


def xa(folder, increments=None):
    frames = []
    for left in np.radians(TURN - 100):  # In the patient's axes: x to the left, y to the back, z to the head.
        beam = np.array([np.sin(left), -np.cos(left), 0])
        frames.append(counts(-TO_AXIS * beam, 200 * beam, np.cross([0, 0, 1], beam), -np.eye(3)[2]))
    frame_files.dicom(
        folder / "run.dcm",
        np.array(frames),
        "12.1",
        "XA",
        KVP=80,
        DistanceSourceToPatient=TO_AXIS,
        DistanceSourceToDetector=TO_PANEL,
        ImagerPixelSpacing=[2, 2],
        PositionerPrimaryAngle=-100,
        PositionerPrimaryAngleIncrement=increments or TURN.tolist(),
        PixelIntensityRelationship="LIN",
    )
    return folder / "run.dcm"


def zeiss(folder):
    x, y = np.random.default_rng(0).uniform(-2, 2, (2, VIEWS))
    frame_files.txrm(
        folder / "bead.txrm",
        turntable(TURN - 180, PIXEL * x, PIXEL * y)[:, ::-1],
        ImageInfo__Angles=np.float32(TURN - 180),
        ImageInfo__StoRADistance=np.float32([-TO_AXIS] * VIEWS),
        ImageInfo__DtoRADistance=np.float32([200] * VIEWS),
        ImageInfo__PixelSize=np.float32(1200),
        ImageInfo__Voltage=np.float32(80),
        ReferenceData__Image=np.full((ROWS, COLUMNS), WHITE, np.float32),
        ReferenceData__DataType=np.int32(10),
        **{"Alignment__X-Shifts": np.float32(x), "Alignment__Y-Shifts": np.float32(y)},
    )
    return folder / "bead.txrm"


def varian_xim(folder):
    frame_files.xim(folder / "Acquisitions/5/Proj_00000.xim", np.zeros((0, 0)), compressed=False)
    told = {"PixelWidth": 0.2, "PixelHeight": 0.2, "KVDetectorLat": -0.6, "KVKiloVolts": 80.0}
    for i, frame in enumerate(gantry(TURN + 90, right=-6)[:, ::-1]):
        chamber, name = 1000 * (1 + i % 3), f"Acquisitions/5/Proj_{i + 1:05d}.xim"
        scaled = frame.astype(int) * chamber // 1000
        frame_files.xim(folder / name, scaled, KVSourceRtn=90 - TURN[i], KVNormChamber=chamber, **told)
    air = np.full((ROWS, COLUMNS), 4 * WHITE)
    frame_files.xim(folder / "Calibrations/AIR-Full-80KV/Current/Filter.xim", air, KVNormChamber=4000)
    return write(
        folder / "Scan.xml",
        f"""<?xml version="1.0" encoding="utf-16"?><Scan xmlns="urn:scan"><Acquisitions><SAD>{TO_AXIS}</SAD>
<SID>{TO_PANEL}</SID><ImagerSizeX>{COLUMNS}</ImagerSizeX><ImagerSizeY>{ROWS}</ImagerSizeY>
<ImagerResX>2</ImagerResX>
<ImagerResY>2</ImagerResY><ImagerLat>-6</ImagerLat><StartAngle>0</StartAngle><StopAngle>-360</StopAngle>
<Velocity>15</Velocity><FrameRate>1</FrameRate><Bowtie>None</Bowtie></Acquisitions></Scan>""",
        "utf-16",
    )


def varian_hnd(folder):
    (folder / "Scan0").mkdir()
    for i, frame in enumerate(gantry(TURN, right=-5)[:, ::-1]):
        frame_files.hnd(folder / f"Scan0/Proj_{i:05d}.hnd", frame, TURN[i], PIXEL, 80)
    return write(
        folder / "ProjectionInfo.xml",
        f"""<Info><CalibratedSAD>{TO_AXIS}</CalibratedSAD><CalibratedSID>{TO_PANEL}</CalibratedSID>
<FanType>HalfFan</FanType>
<DetectorPosLat>-6</DetectorPosLat><CalibratedDetectorOffsetX>1</CalibratedDetectorOffsetX></Info>""",
    )


def elekta(folder):
    """Its panel and distances are fixed, so this bead is larger by as much as its pixels are."""
    listed = ""
    for i, angle in enumerate(np.r_[TURN[0], TURN] - 180):
        turn, pixel_mm = Rotation.from_euler("z", angle, degrees=True), 409.6 / 32
        v, u = (np.mgrid[:32, :32] - 15.5) * pixel_mm
        pixels = turn.apply(np.c_[u.ravel() - 20, np.full(u.size, 536), v.ravel() + 3])
        chords = chords_mm(turn.apply([0, -1000, 0]), pixels, 7 * BEAD, 7 * RADIUS).reshape(1, 32, 32)
        frame_files.his(folder / f"{i + 1:05d}.1.3.46.423632.his", np.rint(WHITE * np.exp(-MU / 7 * chords)))
        listed += f"<Frame><GantryAngle>{angle}</GantryAngle><UCentre>20</UCentre><VCentre>-3</VCentre>"
        listed += f"<Exposed>True</Exposed><Inactive>{i == 0}</Inactive></Frame>"
    return write(
        folder / "_Frames.xml",
        f"<ProjectionSet><Image><kV>80</kV></Image><Frames>{listed}</Frames></ProjectionSet>",
    )


MAKERS = (
    bruker, phoenix, nikon, north_star, tescan, rx_solutions, ctsimu, rt_image, xa, zeiss, varian_xim,
    varian_hnd, elekta,
)  # fmt: skip
