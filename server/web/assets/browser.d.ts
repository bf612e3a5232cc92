// What the pages use that TypeScript 4.8 does not declare.

interface Window {
  showSaveFilePicker(options: { suggestedName: string }): Promise<FileSystemFileHandle>;
}

interface FileSystemFileHandle {
  createWritable(): Promise<WritableStream>;
  remove?(): Promise<void>;
}
