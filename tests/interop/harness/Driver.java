import java.io.BufferedReader;
import java.io.FileInputStream;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.security.cert.CertificateFactory;
import org.apache.commons.net.ftp.FTP;
import org.apache.commons.net.ftp.FTPClient;
import org.apache.commons.net.ftp.FTPFile;
import org.apache.commons.net.ftp.FTPReply;
import org.apache.commons.net.ftp.FTPSClient;
import org.apache.commons.net.util.TrustManagerUtils;

/** One session of Commons Net. The ftp.* properties say with whom; each line of input is a step, parted by tabs. */
public final class Driver {
    private final FTPClient ftp;

    private Driver() throws IOException, GeneralSecurityException {
        ftp = setting("ca") == null ? new FTPClient() : verifyingClient();
    }

    public static void main(String[] arguments) throws IOException, GeneralSecurityException {
        Driver driver = new Driver();
        driver.logOn();
        BufferedReader script = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        for (String line; (line = script.readLine()) != null; ) {
            driver.step(line.split("\t"));
        }
        driver.require(driver.ftp.logout());
        driver.ftp.disconnect();
    }

    private static String setting(String name) {
        return System.getProperty("ftp." + name);
    }

    private static FTPSClient verifyingClient() throws IOException, GeneralSecurityException {
        KeyStore trusted = KeyStore.getInstance(KeyStore.getDefaultType());
        trusted.load(null);
        try (FileInputStream ca = new FileInputStream(setting("ca"))) {
            trusted.setCertificateEntry("ca", CertificateFactory.getInstance("X.509").generateCertificate(ca));
        }
        FTPSClient client = new FTPSClient(Boolean.getBoolean("ftp.implicit"));
        client.setTrustManager(TrustManagerUtils.getDefaultTrustManager(trusted));
        client.setEndpointCheckingEnabled(true);
        client.setEnabledProtocols(new String[] {setting("protocol")});
        return client;
    }

    private void logOn() throws IOException {
        ftp.connect(setting("host"), Integer.getInteger("ftp.port"));
        require(ftp.login(setting("user"), setting("password")));
        if (ftp instanceof FTPSClient) {
            ((FTPSClient) ftp).execPBSZ(0);
            ((FTPSClient) ftp).execPROT("P");
        }
        if (!Boolean.getBoolean("ftp.active")) {
            ftp.enterLocalPassiveMode();
        }
    }

    private void step(String[] words) throws IOException {
        switch (words[0]) {
            case "ascii" -> require(ftp.setFileType(FTP.ASCII_FILE_TYPE));
            case "binary" -> require(ftp.setFileType(FTP.BINARY_FILE_TYPE));
            case "site" -> require(ftp.sendSiteCommand(words[1]));
            case "ccc" -> require(FTPReply.isPositiveCompletion(((FTPSClient) ftp).execCCC()));
            case "put" -> {
                try (FileInputStream source = new FileInputStream(words[1])) {
                    require(ftp.storeFile(words[2], source));
                }
            }
            case "get" -> {
                try (FileOutputStream target = new FileOutputStream(words[2])) {
                    require(ftp.retrieveFile(words[1], target));
                }
            }
            case "names" -> {
                String[] names = ftp.listNames();
                require(names != null);
                for (String name : names) {
                    System.out.println(name);
                }
            }
            case "list" -> {
                for (FTPFile file : listFiles()) {
                    System.out.println(file.getRawListing());
                }
            }
            case "files" -> {
                for (FTPFile file : listFiles()) {
                    long seconds = file.getTimestamp().getTimeInMillis() / 1000;
                    System.out.printf("%s\t%d\t%b\t%d%n", file.getName(), file.getSize(), file.isFile(), seconds);
                }
            }
            default -> throw new IllegalArgumentException("no such step: " + words[0]);
        }
    }

    /** The library gives a refused listing as an empty one. */
    private FTPFile[] listFiles() throws IOException {
        FTPFile[] files = ftp.listFiles();
        require(FTPReply.isPositiveCompletion(ftp.getReplyCode()));
        return files;
    }

    private void require(boolean succeeded) throws IOException {
        if (!succeeded) {
            throw new IOException(ftp.getReplyString());
        }
    }
}
