function sysmat_build(prefix, folder)
%SYSMAT_BUILD Compile the MEX file that the class sysmat needs.
%   SYSMAT_BUILD() uses the installed copy of sysmat that holds this file, and writes beside it.
%   SYSMAT_BUILD(PREFIX, FOLDER) uses the copy under PREFIX, and writes to FOLDER.
here = fileparts(mfilename('fullpath'));
if nargin < 1 || isempty(prefix)
    prefix = fileparts(fileparts(fileparts(here)));
end
if nargin < 2
    folder = here;
end
found = [dir(fullfile(prefix, 'lib*', 'libsysmat.so')); dir(fullfile(prefix, 'lib', '*', 'libsysmat.so'))];
if isempty(found)
    error('sysmat:build', 'sysmat is not installed under %s; run cmake --install first', prefix);
end
library = found(1).folder;
words = {fullfile(here, 'sysmat_mex.c'), ['-I' fullfile(prefix, 'include')], ['-L' library], '-lsysmat'};
target = fullfile(folder, 'sysmat_mex');
if exist('OCTAVE_VERSION', 'builtin')
    status = mex(words{:}, ['-Wl,-rpath,' library], '-o', [target '.mex']);
    assert(status == 0, 'sysmat:build', 'the MEX file did not compile');
else
    mex('-largeArrayDims', words{:}, ['LDFLAGS=$LDFLAGS -Wl,-rpath,' library], '-output', target);
end
end
