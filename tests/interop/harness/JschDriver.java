import com.jcraft.jsch.ChannelExec;
import com.jcraft.jsch.ChannelSftp;
import com.jcraft.jsch.JSch;
import com.jcraft.jsch.Session;
import java.io.BufferedReader;
import java.io.InputStream;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;

/** Drives JSch by lines on standard input: a verb and its arguments, with tabs between them. A failure ends it. */
public class JschDriver {
    public static void main(String[] account) throws Exception {
        Session session = new JSch().getSession(account[2], account[0], Integer.parseInt(account[1]));
        session.setPassword(account[3]);
        session.setConfig("StrictHostKeyChecking", "no");
        if (account.length > 4) {
            session.setConfig("kex", account[4]);
        }
        session.connect();
        try {
            ChannelSftp sftp = (ChannelSftp) session.openChannel("sftp");
            sftp.connect();
            BufferedReader lines = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
            for (String line; (line = lines.readLine()) != null; ) {
                String[] step = line.split("\t");
                switch (step[0]) {
                    case "put" -> sftp.put(step[1], step[2]);
                    case "get" -> sftp.get(step[1], step[2]);
                    case "rm" -> sftp.rm(step[1]);
                    case "rename" -> sftp.rename(step[1], step[2]);
                    case "mkdir" -> sftp.mkdir(step[1]);
                    case "size" -> System.out.println(sftp.stat(step[1]).getSize());
                    case "count" -> System.out.println(sftp.ls(step[1]).size());
                    case "exec" -> System.out.println(run(session, step[1]));
                    default -> throw new IllegalArgumentException(line);
                }
            }
        } finally {
            session.disconnect();
        }
    }

    /** Reads a command's output until its channel ends, and returns its exit status. */
    private static int run(Session session, String command) throws Exception {
        ChannelExec channel = (ChannelExec) session.openChannel("exec");
        channel.setCommand(command);
        InputStream output = channel.getInputStream();
        channel.connect();
        output.readAllBytes();
        while (!channel.isClosed()) {
            Thread.sleep(10);
        }
        return channel.getExitStatus();
    }
}
