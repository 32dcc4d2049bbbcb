import ij.IJ;
import ij.ImagePlus;
import ij.Prefs;
import ij.gui.ImageCanvas;
import ij.gui.Overlay;
import ij.gui.Roi;
import ij.io.RoiDecoder;
import ij.process.ImageProcessor;
import ij.process.ImageStatistics;
import java.awt.Graphics;
import java.awt.image.BufferedImage;
import java.io.FileInputStream;
import java.util.zip.ZipEntry;
import java.util.zip.ZipInputStream;

/**
 * Opens pairs of a label image and a ROI set in ImageJ, and prints a line for each plane on which it shows a
 * ROI: the image, the ROI's name, its area in pixels, the least and greatest label in it,
 * the colour shown there, and one property.
 */
public class Measure {
    public static void main(String[] names) throws Exception {
        for (String name : names) {
            ImagePlus image = IJ.openImage(name + ".tif");
            try (ZipInputStream set = new ZipInputStream(new FileInputStream(name + ".zip"))) {
                for (ZipEntry entry; (entry = set.getNextEntry()) != null; ) {
                    measure(name, image, new RoiDecoder(set.readAllBytes(), entry.getName()).getRoi());
                }
            }
        }
    }

    static void measure(String name, ImagePlus image, Roi roi) {
        for (int place = 1; place <= image.getStackSize(); place++) {
            image.setSliceWithoutUpdate(place);
            int[] position = image.convertIndexToPosition(place);
            image.updatePosition(position[0], position[1], position[2]);
            if (position[0] == 1 && isShown(image, roi)) {
                print(name, image.getStack().getProcessor(place), image, roi);
            }
        }
    }

    /** Whether the ROI Manager's Show All, tied to slices, draws a ROI on the present plane. */
    static boolean isShown(ImagePlus image, Roi roi) {
        boolean[] isDrawn = {false};
        Roi probe = new Roi(0, 0, 1, 1) {
            public void drawOverlay(Graphics graphics) {
                isDrawn[0] = true;
            }
        };
        probe.setName(roi.getName());
        if (roi.hasHyperStackPosition()) {
            probe.setPosition(roi.getCPosition(), roi.getZPosition(), roi.getTPosition());
        } else {
            probe.setPosition(roi.getPosition());
        }
        Prefs.showAllSliceOnly = true;
        ImageCanvas canvas = new ImageCanvas(image) {
            public java.awt.Image createImage(int width, int height) {  // there is no screen to ask for one
                return new BufferedImage(width, height, BufferedImage.TYPE_INT_RGB);
            }
        };
        canvas.setShowAllList(new Overlay(probe));
        canvas.paint(new BufferedImage(8, 8, BufferedImage.TYPE_INT_RGB).getGraphics());
        return isDrawn[0];
    }

    static void print(String name, ImageProcessor plane, ImagePlus image, Roi roi) {
        plane.setMinAndMax(image.getDisplayRangeMin(), image.getDisplayRangeMax());
        plane.setRoi(roi);
        ImageStatistics inside = plane.getStats();
        java.awt.Point point = roi.iterator().next();
        int colour = plane.convertToRGB().getPixel(point.x, point.y) & 0xffffff;
        System.out.printf(
            "%s\t%s\t%d\t%d\t%d\t%d\t%s%n", name, roi.getName(), inside.pixelCount, (long) inside.min,
            (long) inside.max, colour, roi.getProperty("mean \u03b1: a=b"));
    }
}
