import ij.IJ;
import ij.ImagePlus;
import ij.gui.Roi;
import ij.io.RoiDecoder;
import ij.process.ImageProcessor;
import ij.process.ImageStatistics;
import java.io.FileInputStream;
import java.util.zip.ZipEntry;
import java.util.zip.ZipInputStream;

/**
 * Opens pairs of a label image and a ROI set in ImageJ, and prints a line for each ROI: the image, the ROI's
 * name, its area in pixels, the least and greatest label in it, the colour shown there, and one property.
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
        int frame = Math.max(roi.getTPosition(), roi.getPosition());
        image.setPositionWithoutUpdate(1, Math.max(roi.getZPosition(), 1), Math.max(frame, 1));
        ImageProcessor plane = image.getProcessor();
        plane.setRoi(roi);
        ImageStatistics inside = plane.getStats();
        java.awt.Point point = roi.iterator().next();
        int colour = plane.convertToRGB().getPixel(point.x, point.y) & 0xffffff;
        System.out.printf(
            "%s\t%s\t%d\t%d\t%d\t%d\t%s%n", name, roi.getName(), inside.pixelCount, (long) inside.min,
            (long) inside.max, colour, roi.getProperty("mean \u03b1: a=b"));
    }
}
