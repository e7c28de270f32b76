const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const command = workspace.getConfiguration("dnrlang").get("command");
  client = new LanguageClient(
    "dnrlang",
    { command, args: ["lsp"] },
    { documentSelector: [{ scheme: "file", language: "dnr" }] },
  );
  return client.start();
};

exports.deactivate = () => client?.stop();
